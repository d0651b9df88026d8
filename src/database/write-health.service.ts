import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { WarningsService } from '../observability/warnings.service.js';
import { coalesce, finishesWithin } from '../wire/async.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { AccessSyncService } from './access-sync.service.js';
import { DatabaseService } from './database.service.js';
import { DiskWatchService } from './disk/disk-watch.service.js';
import { DatabaseUnavailable, DiskFull } from './errors.js';

const ANSWER_WITHIN_MS = 1500;
/** A successful commit counts as proof for this long, so that callers without a token cannot make the hub write at will. */
const PROVEN_FOR_MS = 500;
/** A replica that is not ready gets no traffic that could show its recovery, so a failure has to lapse. */
const FAILING_FOR_MS = 30_000;

// It takes the lock that an append takes, and waits for the same commit.
const PROBE = 'set local lock_timeout = 3000; update log_head set last_seq = last_seq';

// Failures that a probe may not meet, as it needs no new page: disk full, I/O, damaged data and missing privileges.
const STORAGE_FAULT = /^(53100|58...|XX...|42501)$/;

const causeOf = (error: unknown) => (error instanceof DatabaseUnavailable && error.cause ? error.cause : error);

export interface Unreadiness {
  code: 'database_unavailable' | 'writes_failing' | 'disk_full';
  /** Safe to show to a caller without a token. */
  summary: string;
  cause?: string;
}

/** Knows whether this replica can store what peers and applications send. */
@Injectable()
export class WriteHealthService {
  private provenAt = -Infinity;
  private failure?: { at: number; cause: string };

  private readonly probe = coalesce(async () => {
    if (performance.now() - this.provenAt < PROVEN_FOR_MS) return;
    await this.database.reservedFor('leases').rows(PROBE);
    this.provenAt = performance.now();
  });

  constructor(
    private readonly database: DatabaseService,
    private readonly access: AccessSyncService,
    private readonly disk: DiskWatchService,
    private readonly clock: HubClock,
    warnings: WarningsService,
  ) {
    const check = coalesce(() => this.whyNotReady(2 * ANSWER_WITHIN_MS));
    for (const code of ['database_unavailable', 'writes_failing'] as const)
      warnings.register(code, async () => {
        const found = await check();
        return found?.code === code ? [[found.summary, found.cause].filter(Boolean).join(' ')] : [];
      });
  }

  /** For writes that make the database grow. They are refused while the disk is nearly full, and their failures are noted. */
  async guard<Result>(write: () => Promise<Result>): Promise<Result> {
    if (this.disk.isFull)
      throw new DiskFull("The hub's disk is nearly full, so it stores no new events or messages. Try again later.");
    try {
      const result = await write();
      this.failure = undefined;
      return result;
    } catch (error) {
      const cause = causeOf(error);
      if (STORAGE_FAULT.test(codeOf(cause) ?? '')) this.failure = { at: this.clock.elapsed(), cause: messageOf(cause) };
      throw error;
    }
  }

  /** Undefined if the database answers and takes writes. Concurrent calls share their statements. */
  async whyNotReady(timeoutMs = ANSWER_WITHIN_MS): Promise<Unreadiness | undefined> {
    const whyFailed = (work: Promise<void>) =>
      finishesWithin(timeoutMs, work).then(
        (isDone) => (isDone ? undefined : `It took more than ${timeoutMs / 1000} s.`),
        (error: unknown) => messageOf(causeOf(error)),
      );
    const [reading, writing] = await Promise.all([whyFailed(this.access.confirm()), whyFailed(this.probe())]);
    if (reading !== undefined)
      return { code: 'database_unavailable', summary: 'The database does not answer.', cause: reading };
    if (this.disk.isFull) return { code: 'disk_full', summary: "The database's disk is nearly full." };
    const isRecent = this.failure && this.clock.elapsed() - this.failure.at < FAILING_FOR_MS;
    const cause = writing ?? (isRecent ? this.failure?.cause : undefined);
    return cause === undefined
      ? undefined
      : {
          code: 'writes_failing',
          summary: 'The database answers, but writes to it fail.',
          cause: `The cause: ${cause}`,
        };
  }
}
