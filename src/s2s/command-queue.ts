import { Injectable } from '@nestjs/common';
import { Database, type Queries } from '../database/database.js';
import { Retention } from '../events/retention.js';
import { Problem } from '../http/problem.js';
import { Clock } from '../wire/clock.js';
import type { CommandEntity } from './s2s.entities.js';
import { S2sSettings } from './s2s-settings.js';
import type { CommandFilter, CommandStatus } from './wire/api.js';

export type Command = CommandEntity & { payload: string | null };

export interface Ending {
  status: Exclude<CommandStatus, 'claimed'>;
  result?: string;
  error?: string;
}

/** The status as it counts at the time in `$1`. */
export const STATUS = `case when status = 'claimed' and lease_until <= $1 then 'ready' else status end`;
const OPEN = `status in ('ready', 'claimed')`;
const MATCHES = '($2::text is null or peer_id = $2) and ($3::text is null or type = $3)';

const COLUMNS = `
  id, due_at as "dueAt", priority, attempts, peer_id as "peerId", idem_key as "idemKey", type, ${STATUS} as status, lease,
  lease_until as "leaseUntil", result, error, (select payload from events where seq = id) as payload`;

const CLAIM = `
  with claimed as (
    update s2s_commands set status = 'claimed', lease = gen_random_uuid(), lease_until = $5, attempts = attempts + 1
    where id = any(array(
      select id from s2s_commands where ${OPEN} and ${STATUS} = 'ready' and ${MATCHES} and due_at <= $6
      order by priority, id limit $4 for update skip locked))
    returning *
  )
  select ${COLUMNS} from claimed order by priority, id`;

/** The commands that engines have pushed, as applications work them off. Lower priorities come first. */
@Injectable()
export class CommandQueue {
  private open = { count: 0, countedAt: -Infinity };

  constructor(
    private readonly database: Database,
    private readonly retention: Retention,
    private readonly settings: S2sSettings,
    private readonly clock: Clock,
  ) {}

  /** Counting is too dear for each push, so this replica adds its own to a count that it takes now and then. */
  async room(): Promise<number> {
    const { maxOpenCommands } = this.settings;
    const age = this.clock.now() - this.open.countedAt;
    if (age >= (this.open.count >= maxOpenCommands ? 1000 : 60_000)) {
      const { count } = await this.database.row<{ count: number }>(`select count(*) from s2s_commands where ${OPEN}`);
      this.open = { count, countedAt: this.clock.now() };
    }
    return maxOpenCommands - this.open.count;
  }

  added(count: number): void {
    this.open.count += count;
  }

  list(
    { peer, type }: CommandFilter,
    status: CommandStatus,
    after: [priority: number, id: number] | undefined,
    limit: number,
  ): Promise<Command[]> {
    return this.database.rows<Command>(
      `select ${COLUMNS} from s2s_commands where ${status === 'ready' || status === 'claimed' ? OPEN : 'true'} and ${STATUS} = $4 and ${MATCHES}
         and (priority, id) > ($5::integer, $6::bigint) order by priority, id limit $7`,
      [this.clock.date(), peer, type, status, ...(after ?? [-(2 ** 31), 0]), limit],
    );
  }

  async find(id: string, queries: Queries = this.database): Promise<Command> {
    const [command] = /^\d{1,15}$/.test(id)
      ? await queries.rows<Command>(`select ${COLUMNS} from s2s_commands where id = $2`, [this.clock.date(), id])
      : [];
    if (!command) throw Problem.notFound('such command', 's2s/commands');
    return command;
  }

  claim({ peer, type }: CommandFilter, limit: number, leaseSeconds: number): Promise<Command[]> {
    return this.database.rows<Command>(CLAIM, [
      this.clock.date(),
      peer,
      type,
      limit,
      this.clock.date(leaseSeconds * 1000),
      this.clock.seconds(),
    ]);
  }

  /** A lease that has run out still counts until somebody else claims the command. Repeating a call changes nothing. */
  end(id: string, lease: string, { status, result, error }: Ending): Promise<Command> {
    return this.database.transaction(async (transaction) => {
      await this.find(id, transaction);
      const changed = await transaction.rows(
        `update s2s_commands set status = $3, result = $4, error = $5, lease_until = null where id = $1 and lease = $2 and status = 'claimed' returning 1`,
        [id, lease, status, result, error],
      );
      const command = await this.find(id, transaction);
      if (command.lease !== lease.toLowerCase())
        throw Problem.conflict('lease_lost', 'lease', 'is not the current one; the command has been claimed again');
      if (command.status !== status)
        throw new Problem(409, 'command_ended', `The command is ${command.status} already.`);
      if (changed.length > 0 && status !== 'ready') await this.retention.unpin(transaction, command.id);
      return command;
    });
  }
}
