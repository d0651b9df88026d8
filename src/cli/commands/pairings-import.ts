import { type Command, Option } from 'commander';
import type { HubClient } from '../../client/hub-client.js';
import { ApiError } from '../../client/transport.js';
import { type Trust, TRUST_LEVELS } from '../../wire/api.js';
import { messageOf } from '../../wire/errors.js';
import { readClientRegistry, type RegistryEntry } from '../../yonexus/wire/client-registry.js';
import { fingerprintOf } from '../../yonexus/wire/proof.js';
import { contextOf, outputOf } from '../context.js';
import { readText } from '../input.js';
import { commaList, subcommand } from '../options.js';
import type { Columns } from '../output.js';

interface ImportOptions {
  only?: string[];
  trust?: Trust;
  dryRun?: true;
}

interface Row {
  peerId: string;
  outcome: 'ready' | 'imported' | 'unchanged' | 'skipped' | 'refused';
  fingerprint?: string;
  detail?: string;
}

const COLUMNS: Columns<Row> = {
  peer: ({ peerId }) => peerId,
  outcome: ({ outcome }) => outcome,
  fingerprint: ({ fingerprint }) => fingerprint,
  detail: ({ detail }) => detail,
};

async function readEntries(file: string, only?: string[]): Promise<RegistryEntry[]> {
  const text = await readText(file);
  try {
    return readClientRegistry(text, only);
  } catch (error) {
    throw new Error(`Nothing was imported from ${file === '-' ? 'the input' : file}.\n${messageOf(error)}`, {
      cause: error,
    });
  }
}

function preview(entry: RegistryEntry): Row {
  const { identifier: peerId } = entry;
  if (entry.state === 'paired') return { peerId, outcome: 'ready', fingerprint: fingerprintOf(entry.publicKey) };
  const remedy = entry.state === 'revoked' ? ` If it is a peer here: handfast peers revoke ${peerId}` : '';
  return { peerId, outcome: 'skipped', detail: `The file has it as ${entry.state}.${remedy}` };
}

async function importEntry(hub: HubClient, entry: RegistryEntry, trust?: Trust): Promise<Row> {
  if (entry.state !== 'paired') return preview(entry);
  const { identifier, publicKey, secret } = entry;
  try {
    return await hub.pairings.import({ identifier, publicKey, secret, trust });
  } catch (error) {
    // Only a conflict is specific to this client. Any other failure would affect the remaining clients too.
    if (!(error instanceof ApiError) || error.status !== 409) throw error;
    return { ...preview(entry), outcome: 'refused', detail: error.message };
  }
}

export function addPairingsImport(program: Command, pairings: Command): void {
  subcommand(
    pairings,
    'import <file>',
    "import the paired clients from another Yonexus server's JSON registry; - is standard input",
    'pairings import registry.json --dry-run',
    'pairings import registry.json --only desk,laptop',
  )
    .option('--only <ids>', 'only these identifiers, separated by commas', commaList)
    .addOption(new Option('--trust <level>', 'the trust level of the new peers').choices(TRUST_LEVELS))
    .option('--dry-run', 'only show what the file holds')
    .action(async (file: string, { only, trust, dryRun }: ImportOptions) => {
      const entries = await readEntries(file, only);
      const items: Row[] = [];
      if (dryRun) {
        items.push(...entries.map(preview));
      } else {
        const { hub } = contextOf(program);
        for (const entry of entries) items.push(await importEntry(hub, entry, trust));
      }
      const out = outputOf(program);
      out.result({ items }, () => out.table(items, COLUMNS, 'No client was chosen.'));
      if (items.some(({ outcome }) => outcome === 'refused')) out.terminal.exitCode = 1;
    });
}
