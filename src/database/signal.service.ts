import { Injectable, type OnApplicationShutdown, type OnModuleInit } from '@nestjs/common';
import pg from 'pg';
import { setTimeout as delay } from 'node:timers/promises';
import { WarningsService } from '../observability/warnings.service.js';
import { coalesce } from '../wire/async.js';
import { BackgroundService } from './background.service.js';
import { DatabaseConnection } from './database-connection.js';
import { DatabaseService } from './database.service.js';
import { takeTurns } from './take-turns.js';

const CHANNEL = 'handfast';
export const POLL_INTERVAL_MS = 2000;
const LISTENER_TIMEOUT_MS = 3000;
const NOTIFY_SPACING_MS = 5;
const LISTENER_DOWN = `This replica gets no notifications from the database, so it learns of other replicas' changes only every ${POLL_INTERVAL_MS / 1000} s. It keeps trying. Check that the database has a connection to spare, and that no pooler or firewall cuts idle ones.`;
const POLLS_UNTIL_ALONE = 2;
/** PostgreSQL takes less than 8,000 bytes in a notification. */
const MAX_NOTIFICATION_BYTES = 7500;

/**
 * Tells every replica that something in the database changed. A signal carries no data and may be lost,
 * so watchers read the database themselves and are also called at each poll.
 */
@Injectable()
export class SignalService implements OnModuleInit, OnApplicationShutdown {
  private readonly watchers = new Map<string, (() => Promise<void>)[]>();
  private readonly keyListeners = new Map<string, ((key: string) => void)[]>();
  private readonly unsent = new Set<string>();
  private readonly pollInTurn = takeTurns();
  private listener?: pg.Client;
  private isListening = false;
  /** Each replica makes itself heard when it starts to listen, and at every poll. */
  private pollsSinceOthers = 0;

  private readonly notifyOthers = coalesce(async () => {
    const payloads: string[] = [];
    let payload = this.connection.replicaId;
    for (const topic of this.unsent) {
      if (payload.length + topic.length > MAX_NOTIFICATION_BYTES) {
        payloads.push(payload);
        payload = this.connection.replicaId;
      }
      payload += ` ${topic}`;
    }
    this.unsent.clear();
    await this.database.rows('select pg_notify($1, unnest($2::text[]))', [CHANNEL, [...payloads, payload]]);
    await delay(NOTIFY_SPACING_MS);
  });

  constructor(
    private readonly connection: DatabaseConnection,
    private readonly database: DatabaseService,
    private readonly background: BackgroundService,
    warnings: WarningsService,
  ) {
    warnings.register('listener_down', () => (this.isListening ? [] : [LISTENER_DOWN]));
  }

  async onModuleInit(): Promise<void> {
    await this.keepListening();
    this.background.every('Listening for changes', POLL_INTERVAL_MS, () => this.keepListening());
  }

  onApplicationShutdown(): void {
    this.hangUp();
  }

  /** Calls `refresh` after each signal and poll, never twice at once. Returns a function that calls it now. */
  watch(topic: string, refresh: () => Promise<void>): () => Promise<void> {
    const watcher = coalesce(refresh);
    this.watchers.set(topic, [...(this.watchers.get(topic) ?? []), watcher]);
    this.background.every(`Following ${topic}`, POLL_INTERVAL_MS, () =>
      this.pollInTurn(async () => this.background.stopping.aborted || watcher()),
    );
    return watcher;
  }

  /** Call this after the commit. It resolves once this replica's watchers have caught up, and never rejects. */
  async raise(topic: string): Promise<void> {
    if (this.background.stopping.aborted) return;
    if (topic !== 'events' || !this.isAlone) this.tellOthers(topic);
    await this.wake(topic);
  }

  /** For a topic whose signals each name one thing, such as a peer. They may be lost too, and no poll repeats them. */
  onKey(topic: string, listener: (key: string) => void): void {
    this.keyListeners.set(topic, [...(this.keyListeners.get(topic) ?? []), listener]);
  }

  /** A key is ASCII without spaces or colons. */
  raiseKey(topic: string, key: string): void {
    this.raiseKeyElsewhere(topic, key);
    this.wakeKey(topic, key);
  }

  raiseKeyElsewhere(topic: string, key: string): void {
    if (!this.isAlone && !this.background.stopping.aborted) this.tellOthers(`${topic}:${key}`);
  }

  /** A notification is a commit of its own, which a lone hub need not pay for at every append or send. */
  private get isAlone(): boolean {
    return this.listener !== undefined && this.pollsSinceOthers > POLLS_UNTIL_ALONE;
  }

  private tellOthers(topic: string): void {
    if (this.unsent.size === 0) void this.background.run('Notifying replicas', this.notifyOthers);
    this.unsent.add(topic);
  }

  private wakeKey(topic: string, key: string): void {
    if (!this.background.stopping.aborted) for (const listener of this.keyListeners.get(topic) ?? []) listener(key);
  }

  private async wake(topic: string): Promise<void> {
    if (this.background.stopping.aborted) return;
    await Promise.all(
      (this.watchers.get(topic) ?? []).map((watcher) => this.background.run(`Following ${topic}`, watcher)),
    );
  }

  /** Repeating LISTEN changes nothing on a sound connection, and times out on a half-open one. */
  private async keepListening(): Promise<void> {
    try {
      if (!this.listener) await this.connection.announce((this.listener = await this.connect()));
      await this.listener.query(`listen ${CHANNEL}; notify ${CHANNEL}, '${this.connection.replicaId}'`);
      this.pollsSinceOthers++;
      this.isListening = this.listener !== undefined;
    } catch {
      this.hangUp();
    }
  }

  private async connect(): Promise<pg.Client> {
    const timeouts = { query_timeout: LISTENER_TIMEOUT_MS, connectionTimeoutMillis: LISTENER_TIMEOUT_MS };
    const client = await this.connection.connector.connect(timeouts);
    client.on('error', () => {
      if (this.listener === client) this.hangUp();
    });
    client.on('notification', ({ payload = '' }) => {
      const [sender, ...topics] = payload.split(' ');
      if (sender === this.connection.replicaId) return;
      this.pollsSinceOthers = 0;
      for (const signal of topics) {
        const [topic = '', key] = signal.split(':');
        if (key === undefined) void this.wake(topic);
        else this.wakeKey(topic, key);
      }
    });
    return client;
  }

  private hangUp(): void {
    const { listener } = this;
    this.listener = undefined;
    this.isListening = false;
    listener?.end().catch(() => undefined);
    listener?.connection.stream.destroy();
  }
}
