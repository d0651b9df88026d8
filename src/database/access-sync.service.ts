import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { LogService } from '../observability/log.service.js';
import { coalesce } from '../wire/async.js';
import type { Publisher } from '../wire/authority.js';
import { BackgroundService } from './background.service.js';
import { DatabaseService } from './database.service.js';
import { DatabaseUnavailable } from './errors.js';
import { HubIdentity } from './hub-identity.js';
import { firstOrThrow, prepared } from './queries.js';
import { SignalService } from './signal.service.js';

const POLL_INTERVAL_MS = 500;
const MAX_ATTEMPTS = 30;
const NO_VERSION = '00000000-0000-0000-0000-000000000000';

const CURRENT = prepared(
  `select access_version as version, (select value from hub_state where name = 'log-id') as "logId" from log_head`,
);

/** A write was refused because peers, keys or tokens had changed since this replica authorised it. */
export class StaleAccess extends DatabaseUnavailable {
  constructor() {
    super('Peers, keys or tokens keep changing. Try again shortly.');
  }
}

/**
 * Peers, keys, tokens and panic mode are cached in memory. Each change that can take access away gives the database a
 * new access version, in its own transaction. A replica acts only once it has seen that its caches are of the current
 * version, so it does not matter how long it was frozen or which notifications it missed.
 */
@Injectable()
export class AccessSyncService implements OnApplicationBootstrap {
  /** The caches are at least as new as this access version. */
  version = NO_VERSION;
  private readonly reloads: (() => Promise<void>)[] = [];
  private isReplaced = false;

  /** Resolves once the caches hold every change that was committed before the call. Never call it inside a transaction. */
  readonly confirm = coalesce(async () => {
    const { version, logId } = firstOrThrow(
      await this.database.reservedFor('health').rows<{ version: string; logId: string }>(CURRENT),
    );
    if (logId !== this.identity.logId) throw this.replaced();
    if (version === this.version) return;
    await Promise.all(this.reloads.map((reload) => reload()));
    this.version = version;
  });

  constructor(
    private readonly database: DatabaseService,
    private readonly identity: HubIdentity,
    private readonly signals: SignalService,
    private readonly background: BackgroundService,
    private readonly log: LogService,
  ) {}

  async onApplicationBootstrap(): Promise<void> {
    this.background.every('Following changes of access', POLL_INTERVAL_MS, this.confirm);
    await this.confirm();
  }

  /** Keeps a cache up to date. Returns a function that reloads it now. */
  registerCache(topic: string, reload: () => Promise<void>): () => Promise<void> {
    const refresh = this.signals.watch(topic, reload);
    this.reloads.push(refresh);
    return refresh;
  }

  /** Like `confirm`, for a caller whose own statement has just read the version. */
  async catchUpWith(version: string): Promise<void> {
    if (version !== this.version) await this.confirm();
  }

  /** Repeats a write, with reloaded caches, for as long as it fails with `StaleAccess`. */
  async retryIfStale<Result>(write: () => Promise<Result>): Promise<Result> {
    for (let attempt = 1; ; attempt++) {
      try {
        return await write();
      } catch (error) {
        if (!(error instanceof StaleAccess) || attempt === MAX_ATTEMPTS) throw error;
        await this.confirm();
      }
    }
  }

  /** For a request that has just been authorised as a whole. Any change of access fails its append, so that it is checked again. */
  publisherAsOfNow(authority: string): Publisher {
    const { version } = this;
    return {
      authorize: () => {
        if (this.version !== version) throw new StaleAccess();
        return authority;
      },
    };
  }

  private replaced(): DatabaseUnavailable {
    const message = 'The database was restored or replaced while this replica was running. Restart the replica.';
    if (!this.isReplaced) this.log.warn(message);
    this.isReplaced = true;
    return new DatabaseUnavailable(message);
  }
}
