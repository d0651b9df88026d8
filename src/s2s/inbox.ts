import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { Database } from '../database/database.js';
import { AppendQueue, type Submission } from '../events/append-queue.js';
import { appendKind, EVENT_SEQ, EventLog } from '../events/event-log.js';
import { noncesRecord, Nonces, type PeerNonce } from '../nonces/nonces.js';
import { Clock } from '../wire/clock.js';
import { CommandQueue, STATUS } from './command-queue.js';
import { S2S } from './s2s-settings.js';
import type { Push } from './wire/commands.js';

export interface Arrival {
  peerId: string;
  /** The frame's id, in the `spec` dialect. */
  nonce?: PeerNonce;
  push?: Push;
  /** The connection. Nothing that it sent after a replay is stored. */
  source: object;
}

export interface StoredCommand {
  id: number;
  status: string;
  dueAt: number;
}

export type Verdict = 'replay' | 'full' | 'noted' | { command: StoredCommand; duplicate: boolean };

type Pushed = Arrival & { push: Push };

type Fresh = Pushed & { command: StoredCommand };

const COMMANDS = new BulkInsert<Fresh>('s2s_commands', {
  id: EVENT_SEQ,
  peer_id: column.text(({ peerId }) => peerId),
  idem_key: column.text(({ push }) => push.idemKey),
  type: column.text(({ push }) => push.type),
  priority: column.number(({ push }) => push.priority),
  due_at: column.number(({ command }) => command.dueAt),
});

const APPEND = appendKind(S2S, { pinned: true }, COMMANDS, noncesRecord(S2S));

const STORED = `
  select stored.* from unnest($2::text[], $3::text[]) given(peer, key), lateral (
    select peer_id || ' ' || idem_key as key, id, ${STATUS} as status, due_at as "dueAt" from s2s_commands where (peer_id, idem_key) = (peer, given.key) offset 0
  ) stored`;

/** Commits verified frames in order: each one's id against replays, and a push's command and event with it. */
@Injectable()
export class Inbox {
  private readonly queue = new AppendQueue<Arrival, Verdict>((arrivals, attempt) => this.write(arrivals, attempt), {
    halts: (verdict) => verdict === 'replay' || verdict === 'full',
  });

  constructor(
    private readonly events: EventLog,
    private readonly database: Database,
    private readonly commands: CommandQueue,
    private readonly nonces: Nonces,
    private readonly clock: Clock,
  ) {}

  submit(arrival: Arrival, submission: Submission): Promise<Verdict> {
    return this.queue.submit(arrival, submission);
  }

  /** Repeats are rare, so nothing is looked up until a unique key has met one, or the queue has no room for new commands. */
  private async write(arrivals: Arrival[], attempt: number): Promise<Verdict[]> {
    const room = await this.commands.room();
    const { stored, used } = await this.lookUp(attempt > 0 || room < arrivals.length ? arrivals : []);
    const fresh: Fresh[] = [];
    const newNonces: PeerNonce[] = [];
    const replaying = new Set<object>();

    const verdicts = arrivals.map(({ peerId, nonce, push, source }): Verdict => {
      if (replaying.has(source)) return 'replay';
      const earlier = push && stored.get(`${peerId} ${push.idemKey}`);
      const isUsed = nonce !== undefined && used.size === used.add(`${peerId} ${nonce.nonce}`).size;
      if (nonce && !isUsed) newNonces.push(nonce);
      if (earlier) return { command: earlier, duplicate: true };
      if (isUsed) replaying.add(source);
      if (isUsed || !push) return isUsed ? 'replay' : 'noted';
      if (fresh.length >= room) return 'full';
      const command = { id: 0, status: 'ready', dueAt: push.dueAt ?? this.clock.seconds() };
      stored.set(`${peerId} ${push.idemKey}`, command);
      fresh.push({ peerId, push, source, command });
      return { command, duplicate: false };
    });
    if (fresh.length > 0 || newNonces.length > 0) await this.append(fresh, newNonces);
    if (replaying.size > 0) this.nonces.countReplays(S2S, replaying.size);
    return verdicts;
  }

  private async append(fresh: Fresh[], nonces: PeerNonce[]): Promise<void> {
    const events = fresh.map(({ peerId, push: { type, payload, idemKey, priority, correlationId } }) => ({
      peerId,
      type,
      payload,
      meta: JSON.stringify({ idemKey, priority, correlationId }),
    }));
    const firstSeq = await this.events.append(APPEND, events, fresh, nonces);
    fresh.forEach(({ command }, index) => (command.id = firstSeq + index));
    this.commands.added(fresh.length);
  }

  private async lookUp(arrivals: Arrival[]): Promise<{ stored: Map<string, StoredCommand>; used: Set<string> }> {
    if (arrivals.length === 0) return { stored: new Map(), used: new Set() };
    const pushes = arrivals.filter((arrival): arrival is Pushed => arrival.push !== undefined);
    const rows = await this.database.rows<StoredCommand & { key: string }>(STORED, [
      this.clock.date(),
      pushes.map(({ peerId }) => peerId),
      pushes.map(({ push }) => push.idemKey),
    ]);
    const used = await this.nonces.inUse(
      S2S,
      arrivals.flatMap(({ nonce }) => nonce ?? []),
    );
    return {
      stored: new Map(rows.map((row) => [row.key, row])),
      used: new Set(used.map(({ peerId, nonce }) => `${peerId} ${nonce}`)),
    };
  }
}
