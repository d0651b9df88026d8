import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { fieldsOf } from '../database/columns.js';
import { DatabaseService, type DbSession } from '../database/database.service.js';
import { IdempotencyPrunerService } from '../database/idempotency-pruner.service.js';
import type { Queries } from '../database/queries.js';
import { collect, countInSteps, slicesOf, type TableScope } from '../database/steps.js';
import { EVENT_SEQ } from '../events/append.repository.js';
import { CommandEntity } from './command.entity.js';
import { S2sSettings } from './s2s.settings.js';
import type { CommandFilter, CommandStatus } from './wire/api.js';
import type { Push } from './wire/commands.js';

export type Command = Omit<CommandEntity, 'storedHour'> & { identity: string; payload: string | null };

export interface CommandEnding {
  status: Exclude<CommandStatus, 'claimed'>;
  result?: string;
  error?: string;
}

export interface StoredCommand {
  id: number;
  status: string;
  dueAt: number;
}

export interface NewCommand {
  identity: string;
  push: Push;
  command: StoredCommand;
  storedHour: number;
}

export type CommandPosition = [priority: number, id: number];

export const MAX_LEASE_SECONDS = 86_400;

/** For `appendKind`. */
export const COMMANDS_RECORD = new BulkInsert<NewCommand>('s2s_commands', {
  id: EVENT_SEQ,
  peer_id: column.text(({ identity }) => identity),
  idem_key: column.text(({ push }) => push.idemKey),
  type: column.text(({ push }) => push.type),
  priority: column.number(({ push }) => push.priority),
  due_at: column.number(({ command }) => command.dueAt),
  stored_hour: column.same(({ storedHour }) => storedHour),
});

// The status as it counts at the time in $1. A lease that is longer than any can be was set by a clock that was ahead.
const STATUS = `case when status = 'claimed' and (lease_until <= $1 or lease_until > $1::timestamptz + interval '${MAX_LEASE_SECONDS + 60} seconds') then 'ready' else status end`;
const OPEN = `status in ('ready', 'claimed')`;
const PEER_ID = `split_part(peer_id, '#', 1)`;
const MATCHES = `($2::text is null or ${PEER_ID} = $2) and ($3::text is null or type = $3)`;
const COLUMNS = `
  id, due_at as "dueAt", priority, attempts, ${PEER_ID} as "peerId", peer_id as identity, idem_key as "idemKey", type, ${STATUS} as status,
  lease, lease_until as "leaseUntil", result, error, (select payload from events where seq = id) as payload`;
const CLAIMABLE = `${STATUS} = 'ready' and ${MATCHES} and due_at <= $6`;
const FIRST_SLICE = 1000;

// The inner list is longer than needed, as other claims may hold some of its rows.
const claimFrom = (slice: string) => `
  with claimed as (
    update s2s_commands set status = 'claimed', lease = gen_random_uuid(), lease_until = $5, attempts = attempts + 1
    where id = any(array(
      select id from s2s_commands
      where id = any(array(select id from ${slice} where ${CLAIMABLE} order by priority, id limit $4 + ${FIRST_SLICE})) and ${CLAIMABLE}
      order by priority, id limit $4 for update skip locked))
    returning *
  )
  select ${COLUMNS} from claimed order by priority, id`;

const FIND_BY_KEYS = `
  select stored.* from unnest($2::text[], $3::text[]) given(peer, key), lateral (
    select peer_id || ' ' || idem_key as key, id, ${STATUS} as status, due_at as "dueAt"
    from s2s_commands where (peer_id, idem_key) = (peer, given.key) offset 0
  ) stored`;

const inQueueOrder = (where: string): TableScope => ({ table: 's2s_commands', key: ['priority', 'id'], where });

@Injectable()
export class CommandRepository {
  constructor(
    private readonly database: DatabaseService,
    pruner: IdempotencyPrunerService,
    { maxSkewSeconds }: S2sSettings,
  ) {
    // A twclone frame has no nonce, so its record has to outlast the time in which the frame passes as fresh.
    pruner.register({
      table: 's2s_commands',
      where: `status in ('done', 'failed')`,
      minAgeMs: 2 * maxSkewSeconds * 1000,
    });
  }

  countOpen(): Promise<number> {
    return countInSteps(this.database, inQueueOrder(OPEN));
  }

  list(
    { peer, type }: CommandFilter,
    status: CommandStatus,
    after: CommandPosition | undefined,
    limit: number,
    now: Date,
  ): Promise<Command[]> {
    const stored = status === 'done' || status === 'failed' ? `status = '${status}'` : OPEN;
    const scope = inQueueOrder(after ? `${stored} and (priority, id) > (${after.map(Number).join()})` : stored);
    return collect(slicesOf(this.database, scope, FIRST_SLICE), limit, (slice, wanted) =>
      this.database.rows<Command>(
        `select ${COLUMNS} from ${slice} where ${STATUS} = $4 and ${MATCHES} order by priority, id limit $5`,
        [now, peer, type, status, wanted],
      ),
    );
  }

  async findById(id: string, now: Date, queries: Queries = this.database): Promise<Command | undefined> {
    return (await queries.rows<Command>(`select ${COLUMNS} from s2s_commands where id = $2`, [now, id]))[0];
  }

  /** The stored commands among these. The map's key is the identity and the idem_key, joined by a space. */
  async findByKeys(keys: { identity: string; idemKey: string }[], now: Date): Promise<Map<string, StoredCommand>> {
    const rows = await this.database
      .reservedFor('appends')
      .rows<StoredCommand & { key: string }>(FIND_BY_KEYS, [now, ...fieldsOf(keys, 'identity', 'idemKey')]);
    return new Map(rows.map((row) => [row.key, row]));
  }

  claim({ peer, type }: CommandFilter, limit: number, now: Date, leaseUntil: Date): Promise<Command[]> {
    const nowSeconds = Math.floor(now.getTime() / 1000);
    return collect(slicesOf(this.database, inQueueOrder(OPEN), limit + 100), limit, (slice, wanted) =>
      this.database.rows<Command>(claimFrom(slice), [now, peer, type, wanted, leaseUntil, nowSeconds]),
    );
  }

  /** False unless the command is claimed under this lease. */
  async end(
    { manager }: DbSession,
    id: number,
    lease: string,
    { status, result, error }: CommandEnding,
    storedHour: number,
  ): Promise<boolean> {
    const changes = { status, result: result ?? null, error: error ?? null, leaseUntil: null, storedHour };
    return (await manager.update(CommandEntity, { id, lease, status: 'claimed' }, changes)).affected === 1;
  }
}
