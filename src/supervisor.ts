import { setTimeout as delay } from 'node:timers/promises';
import { StartupError } from './config/startup-error.js';
import type { Retirement } from './database/connector.js';
import { DatabaseNotReady, DatabaseUnavailable } from './database/errors.js';
import type { ReplicaMemory } from './database/replica-memory.js';
import type { PlaceholderServer } from './http/placeholder-server.js';
import type { LogService } from './observability/log.service.js';
import { deferred, finishesWithin, untilAborted } from './wire/async.js';
import { messageOf } from './wire/errors.js';

const RETRY_PAUSE_MS = 1000;
const STOP_WITHIN_MS = 20_000;

/** With plugins, a failed start is reported as theirs, and has the real failure as its cause. */
const isTransient = (error: unknown): error is Error =>
  error instanceof DatabaseNotReady ||
  error instanceof DatabaseUnavailable ||
  (error instanceof Error && isTransient(error.cause));

/** A plugin that has started once may only be waiting for a database of its own. */
const isPluginFault = (error: unknown): error is Error =>
  error instanceof StartupError && error.cause !== undefined && !(error.cause instanceof StartupError);

/** A hub from one start to its stop. */
export interface HubRun {
  log: LogService;
  retired: Promise<Retirement>;
  stop(): Promise<void>;
}

/**
 * Starts the hub afresh, in the same process, when its database has a new primary. A promotion may have lost any recent
 * commit, and so made any cache or position in memory untrue. A new start is right for all of them at once.
 */
export class Supervisor<Run extends HubRun> {
  private readonly stopping = new AbortController();
  private readonly failure = deferred<Error>();
  private readonly following: Promise<void>;
  /** Resolves if the hub has stopped by itself, for good. */
  readonly failed = this.failure.promise;

  constructor(
    public current: Run,
    private readonly memory: ReplicaMemory,
    private readonly placeholder: PlaceholderServer,
    private readonly startAgain: () => Promise<Run>,
  ) {
    this.following = this.follow()
      .catch((error: unknown) => {
        this.current.log.error('The hub has stopped.', error);
        this.failure.resolve(error instanceof Error ? error : new Error(messageOf(error)));
      })
      .finally(() => placeholder.close());
  }

  async stop(): Promise<void> {
    this.stopping.abort();
    await this.following;
    await this.current.stop();
  }

  private async follow(): Promise<void> {
    for (;;) {
      const retirement = await untilAborted(this.current.retired, this.stopping.signal);
      if (!retirement) return;
      const { reason, successor } = retirement;
      this.current.log.warn(`${reason} This replica ${successor ? 'starts afresh there' : 'stops'}.`);
      if (!(await finishesWithin(STOP_WITHIN_MS, this.current.stop())))
        throw new StartupError(
          `The hub could not start afresh, as it did not stop within ${STOP_WITHIN_MS / 1000} s. A plugin's shutdown hook may be hanging.`,
        );
      if (!successor) throw new StartupError(reason);
      this.memory.timeline = successor;
      if (!(await this.restart())) return;
    }
  }

  private async restart(): Promise<boolean> {
    for (let reported = ''; !this.stopping.signal.aborted; await delay(RETRY_PAUSE_MS)) {
      try {
        await this.placeholder.open();
        this.current = await this.startAgain();
        this.current.log.info('Handfast serves again.');
        return true;
      } catch (error) {
        if (!isTransient(error) && !isPluginFault(error)) throw error;
        if (error.message !== reported) this.current.log.warn(`${error.message} This replica keeps trying.`);
        reported = error.message;
      }
    }
    return false;
  }
}
