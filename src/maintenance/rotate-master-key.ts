import { statSync } from 'node:fs';
import { setTimeout as delay } from 'node:timers/promises';
import { isRoot, masterKeyFile } from '../config/data-dir.js';
import type { HubSettings } from '../config/hub.settings.js';
import { StartupError } from '../config/startup-error.js';
import { LOCKS } from '../database/locks.js';
import type { Queries } from '../database/queries.js';
import { tablesInSchema } from '../database/schema.js';
import { DataKeyList } from '../keys/data-key-list.js';
import { adoptDraft, DATA_KEYS, draftFile, purposeOfReplica, unlockDataKeys } from '../keys/data-keys.js';
import { HubSecretRepository } from '../keys/hub-secret.repository.js';
import { EnvelopeKey } from '../keys/key-envelope.js';
import { ReplicaKeyRepository } from '../keys/replica-key.repository.js';
import { SealingKey } from '../keys/sealing-key.js';
import { writePrivateFile } from '../wire/private-file.js';
import { randomHexKey } from '../wire/secrets.js';
import { requireHub, requireStopped } from './direct-access.js';

const WAIT_FOR_REPLICAS_MS = 10_000;

export interface Rotated {
  /** The number of running replicas. */
  replicas: number;
  /** How many of them have not loaded the new key yet. */
  behind: number;
}

function writeKeyFiles(dataDir: string, old: string, next: string): void {
  const file = masterKeyFile(dataDir);
  // Root may be working on a service account's directory.
  const owner = isRoot() ? statSync(file) : undefined;
  // The old key is kept, because earlier backups need it.
  writePrivateFile(`${file}.until-${new Date().toISOString().replaceAll(':', '')}`, `${old}\n`, owner);
  writePrivateFile(draftFile(dataDir), `${next}\n`, owner);
}

async function handToReplicas(database: Queries, dataKeys: DataKeyList, masterKey: string): Promise<void> {
  const replicas = new ReplicaKeyRepository(database);
  for (const { replica, sealedPublicKey } of await replicas.findAll()) {
    let publicKey: Buffer;
    try {
      publicKey = Buffer.from(dataKeys.open(sealedPublicKey, purposeOfReplica(replica)), 'hex');
    } catch {
      // No replica wrote this row, so the new key is not sealed to it.
      continue;
    }
    await replicas.hand(replica, EnvelopeKey.sealFor(publicKey, masterKey));
  }
  // A replica that is cut off now reloads before it acts again.
  await database.rows('update log_head set access_version = gen_random_uuid()');
}

async function waitForReplicas(database: Queries, dataKeys: number): Promise<Rotated> {
  const giveUpAt = performance.now() + WAIT_FOR_REPLICAS_MS;
  for (; ; await delay(100)) {
    const counts = await new ReplicaKeyRepository(database).countConnected(dataKeys);
    if (counts.behind === 0 || performance.now() > giveUpAt) return counts;
  }
}

/** A fresh data key is added too, so that the old master key and an old backup open nothing that is stored from now on. */
export async function rotateMasterKey(database: Queries, settings: HubSettings): Promise<Rotated> {
  const { masterKey: fromEnvironment, newMasterKey, dataDir } = settings;
  if (fromEnvironment !== undefined && (newMasterKey ?? fromEnvironment) === fromEnvironment)
    throw new StartupError(
      'The master key comes from HANDFAST_MASTER_KEY, so give a different one in HANDFAST_NEW_MASTER_KEY.',
    );
  // Blocks migrations, restores and other rotations.
  await database.rows('select pg_advisory_lock($1)', [LOCKS.migration]);
  await requireHub(database);
  // The hubs of an earlier schema cannot be handed a key.
  const canHandOver = (await tablesInSchema(database)).includes('replica_keys');
  if (!canHandOver) await requireStopped(database);

  await database.rows('begin');
  const secrets = new HubSecretRepository(database);
  const old = await unlockDataKeys(secrets, settings);
  const [next, keys] = [newMasterKey ?? randomHexKey(), [...old.keys, randomHexKey()]];
  if (fromEnvironment === undefined) writeKeyFiles(dataDir, old.masterKey, next);
  await secrets.save(DATA_KEYS, new SealingKey(next).seal(keys.join(' '), DATA_KEYS));
  await database.rows(
    `insert into audit (at, last_at, count, action, outcome, actor) values (now(), now(), 1, 'master_key.rotate', 'ok', 'command line')`,
  );
  if (canHandOver) await handToReplicas(database, new DataKeyList(keys), next);
  await database.rows('commit');
  if (fromEnvironment === undefined) adoptDraft(dataDir);
  await database.rows('select pg_advisory_unlock_all()');
  return canHandOver ? waitForReplicas(database, keys.length) : { replicas: 0, behind: 0 };
}
