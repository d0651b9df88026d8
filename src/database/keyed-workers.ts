import type { HubClock } from '../config/hub-clock.js';
import type { Cancel } from '../wire/clock.js';
import type { BackgroundService } from './background.service.js';
import type { Lease, LeaseService } from './lease.service.js';

/** `more`: go on at once. `idle`: wait until woken. A number: pause for that many milliseconds, even if woken meanwhile. */
export type NextStep = 'more' | 'idle' | number;

interface Worker {
  running: boolean;
  woken: boolean;
  hurried: boolean;
  cancelPause?: Cancel;
}

export interface WorkerJob {
  name: string;
  /** What there is to work for, such as peers or webhooks. */
  keys(): Iterable<string>;
  step(key: string, lease: Lease): Promise<NextStep>;
}

/**
 * A leased job that runs on one replica, with a loop of its own for each key, so that a slow key delays no other.
 * A step that throws leaves its worker idle, and the next poll wakes it.
 */
export class KeyedWorkers {
  private readonly workers = new Map<string, Worker>();

  constructor(
    private readonly job: WorkerJob,
    private readonly leases: LeaseService,
    private readonly background: BackgroundService,
    private readonly clock: HubClock,
  ) {
    leases.competeFor(job.name, ({ ended }) => {
      ended.addEventListener('abort', () => {
        for (const worker of this.workers.values()) worker.cancelPause?.();
        this.workers.clear();
      });
      this.wakeAll();
    });
  }

  get isHere(): boolean {
    return this.leases.held(this.job.name) !== undefined;
  }

  wakeAll(): void {
    if (this.isHere) for (const key of this.job.keys()) this.wake(key);
  }

  /** `hurry` also ends a pause, for when its cause may be gone. */
  wake(key: string, { hurry = false } = {}): void {
    const lease = this.leases.held(this.job.name);
    if (!lease) return;
    const worker = this.workers.get(key) ?? { running: false, woken: false, hurried: false };
    if (worker.cancelPause && !hurry) return;
    worker.cancelPause?.();
    Object.assign(worker, { woken: true, hurried: worker.hurried || hurry, cancelPause: undefined });
    this.workers.set(key, worker);
    if (!worker.running) void this.background.run(this.job.name, () => this.work(key, worker, lease));
  }

  private async work(key: string, worker: Worker, lease: Lease): Promise<void> {
    worker.running = true;
    try {
      while (!lease.ended.aborted) {
        worker.woken = worker.hurried = false;
        const next = await this.job.step(key, lease);
        if (next === 'more' || worker.hurried || (next === 'idle' && worker.woken)) continue;
        if (next !== 'idle' && !lease.ended.aborted)
          worker.cancelPause = this.clock.after(next, () => this.wake(key, { hurry: true }));
        return;
      }
    } finally {
      worker.running = false;
      if (!worker.cancelPause && this.workers.get(key) === worker) this.workers.delete(key);
    }
  }
}
