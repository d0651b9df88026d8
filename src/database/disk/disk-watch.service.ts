import { Injectable, type OnModuleInit } from '@nestjs/common';
import { HubSettings } from '../../config/hub.settings.js';
import { LogService } from '../../observability/log.service.js';
import { WarningsService } from '../../observability/warnings.service.js';
import { coalesce, finishesWithin } from '../../wire/async.js';
import { bytesInWords, MB } from '../../wire/warnings.js';
import { BackgroundService } from '../background.service.js';
import { isOutage } from '../errors.js';
import { ballastBytes, dropBallastIfNeeded, fullBallastBytes, writeBallast } from './ballast.js';
import { type DiskSpace, diskSpaceOf, thresholdsFor, walBytes, walLimitMb } from './disk-space.js';
import { SpaceRepository, type SpaceSession } from './space.repository.js';

const MEASURE_INTERVAL_MS = 250;
const RECLAIM_INTERVAL_MS = 5000;
/** With this much to spare, not even the fastest writer reaches the warning between two slower measurements. */
const AMPLE_BYTES = 2048 * MB;
const AMPLE_TURNS = 20;
/** Writes resume only with this much more room than stopped them, so that they do not flap. */
const RESUME_BYTES = 8 * MB;
/** At its lowest limit the write-ahead log swings between two and four segments. */
const SHORT_WAL_BYTES = 64 * MB;
/** With less free, PostgreSQL's own checkpoints, which are spread over time, may come too late. */
const TIGHT_BYTES = 256 * MB;
const CHECKPOINT_PAST_BYTES = 8 * MB;
const LEAST_REUSABLE_BYTES = 4 * MB;
/** A rewrite blocks the table's readers, so it has to be short. */
const MAX_REWRITE_BYTES = 64 * MB;

const REMEDY = 'Free some space, enlarge the disk, or set HANDFAST_EVENT_RETENTION_DAYS; see docs/retention.md.';

type State = 'fine' | 'low' | 'full';

/**
 * Keeps the embedded database from filling its disk. PostgreSQL stops once it cannot write its log, and then cannot even
 * delete. Pruning frees space inside its files and not on the disk, so that space counts too.
 */
@Injectable()
export class DiskWatchService implements OnModuleInit {
  /** Undefined before the first measurement. */
  private state?: State;
  private space?: DiskSpace;
  private walLimitMb?: number;
  /** In the largest table, as last estimated. */
  private reusableBytes = 0;

  /** Does nothing unless the embedded database's disk is nearly full. */
  readonly keepWalShort = coalesce(async () => {
    if (this.space && this.space.freeBytes < TIGHT_BYTES) await this.repository.checkpointPast(CHECKPOINT_PAST_BYTES);
  });

  constructor(
    private readonly repository: SpaceRepository,
    private readonly background: BackgroundService,
    private readonly settings: HubSettings,
    private readonly log: LogService,
    warnings: WarningsService,
  ) {
    for (const state of ['low', 'full'] as const)
      warnings.register(`disk_${state}`, () => (this.measure() && this.state === state ? [this.describe()] : []));
  }

  get isFull(): boolean {
    return this.state === 'full';
  }

  async onModuleInit(): Promise<void> {
    if (!this.measure()) return;
    let turn = 0;
    this.background.every('Watching the disk', MEASURE_INTERVAL_MS, () => {
      const isAmple = this.state === 'fine' && (this.space?.freeBytes ?? 0) > AMPLE_BYTES;
      if (!isAmple || ++turn % AMPLE_TURNS === 0) this.measure();
      return Promise.resolve();
    });
    this.background.every('Limiting the write-ahead log', 1000, () => this.limitWal());
    this.background.every('Keeping the write-ahead log short', MEASURE_INTERVAL_MS, this.keepWalShort);
    this.background.every('Reclaiming space', RECLAIM_INTERVAL_MS, () => this.reclaim());
    await this.background.run('Limiting the write-ahead log', () => this.limitWal());
    if (this.isFull) void this.background.run('Reclaiming space', () => this.reclaim());
  }

  /** Looks at the disk now. Undefined for an external database. */
  measure(): DiskSpace | undefined {
    const { databaseUrl, dataDir } = this.settings;
    if (databaseUrl !== undefined) return undefined;
    const space = (this.space = diskSpaceOf(dataDir));
    const state = this.judge(space);
    dropBallastIfNeeded(dataDir, space);
    if (state === this.state) return space;
    const before = this.state;
    this.state = state;
    if (state !== 'fine') this.log.warn(this.describe());
    else if (before) this.log.info("The embedded database's disk has room again.");
    return space;
  }

  /** The space of the ballast and of the shortest write-ahead log is not for new events, whether or not their files are there. */
  private roomIn(space: DiskSpace): number {
    const { dataDir } = this.settings;
    const owedToWal = Math.max(0, SHORT_WAL_BYTES - walBytes(dataDir));
    return space.freeBytes - owedToWal - (fullBallastBytes(space) - ballastBytes(dataDir));
  }

  private judge(space: DiskSpace): State {
    const { reserveBytes, warningBytes } = thresholdsFor(space, this.settings);
    const room = this.roomIn(space);
    // Rows that go into freed pages take little from the disk, so they may go on into half of the reserve.
    const floor = this.reusableBytes >= LEAST_REUSABLE_BYTES ? reserveBytes / 2 : reserveBytes;
    if (room < floor + (this.isFull || !this.state ? RESUME_BYTES : 0)) return 'full';
    return room < Math.max(warningBytes, reserveBytes) ? 'low' : 'fine';
  }

  private describe(): string {
    const space = this.space ?? diskSpaceOf(this.settings.dataDir);
    const free = `The disk of ${this.settings.dataDir} has ${bytesInWords(space.freeBytes)} free`;
    if (this.isFull) return `${free}, so the hub refuses new events and messages. ${REMEDY}`;
    const setAside = space.freeBytes - this.roomIn(space);
    const limit = bytesInWords(thresholdsFor(space, this.settings).reserveBytes + setAside);
    return this.reusableBytes >= LEAST_REUSABLE_BYTES
      ? `${free}, and the database can reuse ${bytesInWords(this.reusableBytes)} that pruning has freed. When that is used up, the hub refuses new events and messages. ${REMEDY}`
      : `${free}. Below about ${limit} the hub refuses new events and messages. ${REMEDY}`;
  }

  private async limitWal(): Promise<void> {
    const limit = this.space && walLimitMb(this.settings.dataDir, this.space);
    if (limit === undefined || limit === this.walLimitMb) return;
    await this.repository.limitWal(limit);
    this.walLimitMb = limit;
  }

  private async reclaim(): Promise<void> {
    const { dataDir } = this.settings;
    const space = diskSpaceOf(dataDir);
    const { reserveBytes } = thresholdsFor(space, this.settings);
    const room = this.roomIn(space);
    if (room >= reserveBytes && ballastBytes(dataDir) < fullBallastBytes(space)) await writeBallast(dataDir, space);
    if (room >= 1.5 * reserveBytes) {
      this.reusableBytes = 0;
      return;
    }
    await this.repository
      .withSession(this.background.stopping, (session) => this.reclaimWith(session))
      .catch((error: unknown) => {
        if (!isOutage(error) && !this.background.stopping.aborted) throw error;
      });
    this.measure();
  }

  /** Autovacuum would wait until a fifth of a table is dead, which is too late here. */
  private async reclaimWith(session: SpaceSession): Promise<void> {
    const vacuum = session.vacuum();
    while (!(await finishesWithin(100, vacuum))) await this.keepWalShort();
    const largest = (await this.repository.tableSizes()).slice(0, 5);
    for (const [index, { name, bytes }] of largest.entries()) {
      const { reusableBytes, heapBytes } = await session.reusable(name);
      if (index === 0) this.reusableBytes = reusableBytes;
      const freeBytes = this.measure()?.freeBytes ?? 0;
      if (!this.isFull) return;
      // The copy is written twice: to its files, and to the write-ahead log.
      const liveBytes = bytes * (1 - reusableBytes / Math.max(1, heapBytes));
      if (reusableBytes < LEAST_REUSABLE_BYTES || liveBytes > Math.min(MAX_REWRITE_BYTES, freeBytes / 4)) continue;
      await session.rewrite(name);
      if (index === 0) this.reusableBytes = 0;
    }
  }
}
