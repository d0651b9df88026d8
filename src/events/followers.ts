import { randomUUID } from 'node:crypto';
import type { Actor } from '../audit/audit.service.js';
import type { DbSession } from '../database/database.service.js';
import { Problem } from '../http/problem.js';
import type { BacklogDocument, EventFilter } from '../wire/api.js';
import { coalesce } from '../wire/async.js';
import { isUuid, quote } from '../wire/text.js';
import { checkFilter } from './event-filter.js';
import { type FollowerKind, FollowerWorkers } from './follower-workers.js';
import type { FollowerContext } from './follower.context.js';
import { filterOf, type FollowerEntity } from './follower.entity.js';

/** The webhooks, or the routes: each follows the log on its own, on one replica, and retention waits for it. */
export class Followers<Row extends FollowerEntity> {
  private readonly topic: string;

  constructor(
    private readonly kind: FollowerKind<Row>,
    private readonly context: FollowerContext,
  ) {
    this.topic = `${kind.name}s`;
    new FollowerWorkers(kind, context, this.topic).start();
    context.retention.respectHolds(async (transaction) => {
      const rows = await kind.repository.findAll(transaction);
      const inOrder = rows.filter((row) => !kind.parallel?.applies(row));
      return inOrder.map(({ id, position }) => ({ holder: `${kind.name} ${id}`, throughSeq: position }));
    });
    const backlogs = coalesce(async () => this.withBacklog(await this.all()));
    context.lag.watch(kind.name, backlogs);
    context.metrics.gauge(
      `${kind.name}_pending_events`,
      `Events that a ${kind.name} has yet to handle, up to 100,000.`,
      [kind.name],
      async () => (await backlogs()).map(({ id, pending }) => [{ [kind.name]: id }, pending]),
    );
  }

  all(): Promise<Row[]> {
    return this.kind.repository.findAll();
  }

  get(id: string): Promise<Row> {
    return this.require(id);
  }

  async withBacklog(rows: Row[]): Promise<(Row & BacklogDocument)[]> {
    const { reader } = this.context;
    const { parallel } = this.kind;
    const { lastSeq } = await reader.bounds();
    const described = [];
    for (const row of rows) {
      if (parallel?.applies(row)) {
        described.push({ ...row, ...(await parallel.progressOf(row)) });
        continue;
      }
      const { count, firstSeq } = await reader.backlogAfter(row.position, filterOf(row), lastSeq);
      described.push({ ...row, pending: count, oldestPendingAt: await reader.timeOf(firstSeq) });
    }
    return described;
  }

  /** It gets the events that follow. `fieldsFor` is given its id, and `alongside` commits with it. */
  async create(
    actor: Actor,
    [field, filter]: [string, EventFilter],
    detail: string,
    fieldsFor: (id: string) => Omit<Row, keyof FollowerEntity>,
    alongside?: (row: Row, transaction: DbSession) => Promise<void>,
  ): Promise<Row> {
    const { drivers, retention, clock } = this.context;
    checkFilter(drivers, field, filter);
    // The answer warns of a peer or a tag that does not exist, and another replica may have just added it.
    await this.context.registry.refresh();
    const id = randomUUID();
    return this.audited(actor, id, 'add', detail, async (transaction) => {
      await retention.pause(transaction);
      const { lastSeq: position } = await this.context.reader.bounds(transaction);
      const row = {
        id,
        filter: JSON.stringify(filter),
        position,
        enabled: true,
        revision: 0,
        createdAt: clock.date(),
        ...fieldsFor(id),
      } as Row;
      await this.kind.repository.insert(transaction, row);
      await alongside?.(row, transaction);
      return row;
    });
  }

  /** An admin's change, made to the row as it is under its lock. */
  change(
    actor: Actor,
    id: string,
    action: string,
    decide: (row: Row, transaction: DbSession) => Partial<Row> | Promise<Partial<Row>>,
  ): Promise<Row> {
    return this.audited(actor, id, action, '', async (transaction) => {
      const row = await this.require(id, transaction);
      const changes = { ...(await decide(row, transaction)), revision: row.revision + 1 };
      await this.kind.repository.update(transaction, id, changes);
      return { ...row, ...changes };
    });
  }

  remove(actor: Actor, id: string, alongside?: (transaction: DbSession) => Promise<void>): Promise<void> {
    return this.audited(actor, id, 'remove', '', async (transaction) => {
      await this.require(id, transaction);
      await this.kind.repository.delete(transaction, id);
      await alongside?.(transaction);
    });
  }

  /**
   * A worker's change, for a page that begins with `firstSeq`. False, and nothing is written, if the row is no longer as the
   * worker read it. Its position may have passed events that it does not want meanwhile.
   */
  save(
    transaction: DbSession,
    { id, revision, position }: Row,
    firstSeq: number,
    changes: Partial<Row>,
  ): Promise<boolean> {
    return this.kind.repository.updateIfUnchanged(transaction, { id, revision, position }, firstSeq, changes);
  }

  /** Within a transaction, the row stays locked until the commit. */
  private async require(id: string, transaction?: DbSession): Promise<Row> {
    const { repository } = this.kind;
    const row = isUuid(id) && (await (transaction ? repository.lock(transaction, id) : repository.findOne(id)));
    if (!row) throw Problem.notFound(`${this.kind.name} ${quote(id)}`, this.topic);
    return row;
  }

  private async audited<Result>(
    actor: Actor,
    id: string,
    action: string,
    detail: string,
    work: (transaction: DbSession) => Promise<Result>,
  ): Promise<Result> {
    const { database, audit, signals } = this.context;
    const result = await database.transaction(async (transaction) => {
      const done = await work(transaction);
      await audit.record(transaction, actor, {
        action: `${this.kind.name}.${action}`,
        detail: `${id} ${detail}`.trim(),
      });
      return done;
    });
    await signals.raise(this.topic);
    return result;
  }
}
