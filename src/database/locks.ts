import type { Queries } from './queries.js';

/** PostgreSQL's advisory locks are plain numbers, so all stand here. A migration's trigger has 0x68660002. */
export const LOCKS = {
  migration: 0x68_66_00_01,
  keyring: 0x68_66_00_03,
  retention: 0x68_66_00_04,
  sharedPeer: 0x68_66_00_05,
  ackChain: 0x68_66_00_06,
  indexes: 0x68_66_00_07,
  envctlOps: 0x68_67,
};

/** Holds a lock until the commit. With `subject`, each subject has its own. */
export async function lock(transaction: Queries, name: keyof typeof LOCKS, subject?: string): Promise<void> {
  if (subject === undefined) await transaction.rows('select pg_advisory_xact_lock($1)', [LOCKS[name]]);
  else await transaction.rows('select pg_advisory_xact_lock($1, hashtext($2))', [LOCKS[name], subject]);
}
