import type { Command } from 'commander';
import { loadEnvironment } from '../../config/env-file.js';
import { outputOf } from '../context.js';
import { subcommand } from '../options.js';

async function maintenance(program: Command) {
  if (program.opts<{ url?: string }>().url)
    throw new Error("This works on the database itself, not through --url. Run it with the hub's own settings.");
  const { env, problems } = loadEnvironment(process.cwd(), process.env);
  // Loaded only here: the other commands start without the database's driver.
  const { Maintenance } = await import('../../maintenance/maintenance.js');
  return new Maintenance(env, problems);
}

const leftOutNote = (tables: string[], what: string) =>
  tables.length > 0 ? [`These tables are not the hub's, and ${what}: ${tables.join(', ')}.`] : [];

export function addMaintenance(program: Command): void {
  subcommand(
    program,
    'backup <file>',
    'write a snapshot of the database; the hub may be running',
    'backup monday.backup',
    'backup --verify monday.backup',
  )
    .option('--verify', 'check an existing backup by restoring it into a temporary database')
    .action(async (file: string, { verify }: { verify?: boolean }) => {
      const hub = await maintenance(program);
      if (verify) {
        const verified = await hub.verify(file);
        return outputOf(program).done(
          { file, ...verified },
          `${file} restores: ${verified.rows} rows as of ${verified.takenAt}.`,
          verified.masterKeyChecked
            ? `The master key in ${hub.masterKeyPlace} opens it.`
            : `Its master key was not checked, as there is none in HANDFAST_MASTER_KEY or ${hub.masterKeyPlace}.`,
          ...leftOutNote(verified.leftOut, 'a restore passes over them'),
        );
      }
      const { rows, leftOut } = await hub.backUp(file);
      outputOf(program).done(
        { file, rows, leftOut },
        `Wrote ${rows} rows to ${file}.`,
        `Restoring needs the master key too, which is in ${hub.masterKeyPlace} and not in the backup.`,
        ...leftOutNote(leftOut, 'are not in the backup'),
      );
    });

  subcommand(
    program,
    'restore <file>',
    'load a backup into the database; the hub must be stopped',
    'restore monday.backup',
  )
    .option('--replace', 'discard what the database holds')
    .action(async (file: string, { replace = false }: { replace?: boolean }) => {
      const restored = await (await maintenance(program)).restore(file, replace);
      outputOf(program).done(
        restored,
        `Restored ${restored.rows} rows as of ${restored.takenAt}.`,
        'Revoke again what was revoked after that. Tokens made through the API still work; see: handfast tokens list',
        "The old hub's first admin token ends at the next start, unless this hub has the same.",
        ...leftOutNote(restored.leftOut, 'were not restored'),
      );
    });

  const masterKey = subcommand(
    program,
    'master-key',
    'manage the master key, which encrypts stored secrets',
    'master-key rotate',
  );
  subcommand(masterKey, 'rotate', 'replace the master key; the hub may be running', 'master-key rotate').action(
    async () => {
      const hub = await maintenance(program);
      const { replicas, behind } = await hub.rotateMasterKey();
      const place = hub.masterKeyPlace;
      const next =
        place === 'HANDFAST_MASTER_KEY'
          ? 'Put the new key into HANDFAST_MASTER_KEY on every replica, for its next start.'
          : `The new key is in ${place}, and the old one beside it. Copy it to any replica that has a file of its own.`;
      const running =
        replicas > 0 ? [`Running replicas that have taken up the new key: ${replicas - behind} of ${replicas}.`] : [];
      if (behind > 0)
        running.push('Until the others answer or stop, new secrets are encrypted with the previous data key.');
      outputOf(program).done({ place, replicas, behind }, ...running, next, 'Earlier backups still need the old key.');
    },
  );
}
