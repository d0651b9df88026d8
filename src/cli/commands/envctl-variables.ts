import { type Command, Option } from 'commander';
import { envLine } from '../../config/env-file.js';
import { envctlHeader, envctlLine } from '../../config/envctl-file.js';
import type { ResetPlanDocument } from '../../envctl/wire/api.js';
import { printable, quote } from '../../wire/text.js';
import { contextOf } from '../context.js';
import { readText } from '../input.js';
import { subcommand } from '../options.js';

const FORMATS = {
  dotenv: { line: envLine, limit: 'A .env file cannot hold' },
  envctl: { line: envctlLine, limit: 'envctl reads one line of up to 64 KiB for each plain name, so it cannot hold' },
};

/** Throws if the format cannot hold a variable, as leaving one out of a file could be read as deleting it. */
function toLines(variables: Record<string, string>, format: keyof typeof FORMATS): string {
  const { line, limit } = FORMATS[format];
  const lines = Object.entries(variables).map(([key, value]) => ({ key, text: line(key, value) }));
  const unfit = lines.filter(({ text }) => text === undefined).map(({ key }) => quote(key));
  if (unfit.length > 0) throw new Error(`${limit} the name or value of ${unfit.join(', ')} faithfully. Use --json.`);
  return lines.map(({ text = '' }) => `${text}\n`).join('');
}

/** Strips the line feed that `echo` adds to a single line. Text of several lines, such as a PEM key, keeps its own. */
const withoutEchoEnding = (text: string) => /^([^\n]*?)\r?\n$/.exec(text)?.[1] ?? text;

function describeReset({ peerIds, ops, newer }: ResetPlanDocument, dropNewer: boolean): string[] {
  const fate = dropNewer ? 'These are dropped' : 'These are applied again afterwards, unless you add --drop-newer';
  return [
    `A reset discards ${ops} of the hub's ops (changes to variables) and adopts the chain of ${peerIds.join(' or ')}. Laptops that hold those ops are then stranded: they get no new values.`,
    newer.length > 0 ? `That chain lacks newer changes. ${fate}: ${newer.join(', ')}` : 'It drops no newer change.',
  ];
}

export function addVariables(program: Command, envctl: Command): void {
  subcommand(
    envctl,
    'set <team> <env> <key> <value>',
    'set a variable; a value of - is read from the input',
    'envctl set shop dev API_KEY -',
  )
    .option('--exact', 'keep the line feed at the end of a one-line value')
    .action(async (team: string, environment: string, key: string, given: string, { exact }: { exact?: boolean }) => {
      const { hub, out } = contextOf(program);
      const text = given === '-' ? await readText(given) : given;
      const value = given === '-' && !exact ? withoutEchoEnding(text) : text;
      const remarks = value === text ? [] : ["The input's final line feed was left out. --exact keeps it."];
      out.done(
        await hub.envctl.set(team, environment, key, value),
        `${key} is set in ${team}/${environment}.`,
        ...remarks,
      );
    });

  subcommand(envctl, 'unset <team> <env> <key>', 'delete a variable', 'envctl unset shop dev API_KEY').action(
    async (team: string, environment: string, key: string) => {
      const { hub, out } = contextOf(program);
      await hub.envctl.unset(team, environment, key);
      out.done({ key }, `${key} is deleted from ${team}/${environment}.`);
    },
  );

  subcommand(
    envctl,
    'import <team> <env> <file>',
    'import variables from a .env file; - reads standard input',
    'envctl import shop dev shop.env',
  ).action(async (team: string, environment: string, file: string) => {
    const { hub, out } = contextOf(program);
    const result = await hub.envctl.import(team, environment, await readText(file));
    const skipped =
      result.skipped.length > 0
        ? [`Left out, as envctl cannot carry an empty value: ${result.skipped.join(', ')}`]
        : [];
    out.done(result, `${result.changed} set, ${result.unchanged} unchanged.`, ...skipped);
    out.warnings(result.warnings);
  });

  subcommand(
    envctl,
    'reset <team> <env>',
    'switch to the history of a peer that has diverged from the hub, and apply newer changes again',
    'envctl reset shop dev --dry-run',
  )
    .option('--peer <id>', 'the peer whose history to adopt (default: the first stranded peer to answer)')
    .option('--drop-newer', "drop the changes that the peer's history lacks")
    .option('--dry-run', 'only show what it would do')
    .action(
      async (team: string, environment: string, options: { peer?: string; dropNewer?: boolean; dryRun?: boolean }) => {
        const { hub, out } = contextOf(program);
        const { peer: peerId, dropNewer = false, dryRun } = options;
        const plan = await hub.envctl.planReset(team, environment, peerId);
        if (!dryRun) await hub.envctl.reset(team, environment, { peerId, dropNewer });
        const outcome = dryRun ? 'Nothing was changed.' : 'The hub takes that chain as soon as the peer is connected.';
        out.done({ team, environment, ...plan }, ...describeReset(plan, dropNewer), outcome);
      },
    );

  subcommand(
    envctl,
    'export <team> <env>',
    'print an environment as a .env file; this is audited',
    'envctl export shop dev > dev.env',
  )
    .option('--from <peer>', "print another hub's copy instead of this hub's")
    .addOption(
      new Option('--format <format>', 'the file format to write').choices(Object.keys(FORMATS)).default('dotenv'),
    )
    .action(
      async (team: string, environment: string, { from, format }: { from?: string; format: keyof typeof FORMATS }) => {
        const { hub, out } = contextOf(program);
        const document = await (from
          ? hub.envctl.request(team, environment, from)
          : hub.envctl.variables(team, environment));
        out.result(document, () => {
          const header = format === 'envctl' ? envctlHeader(printable(team), printable(environment)) : '';
          out.terminal.stdout.write(header + toLines(document.variables, format));
          for (const warning of document.warnings) out.aside(`Warning: ${warning}`);
        });
      },
    );
}
