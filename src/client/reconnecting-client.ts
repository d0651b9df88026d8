import { EventEmitter } from 'node:events';
import { type Deferred, deferred } from '../wire/async.js';
import { backoffMs, type BackoffPolicy } from '../wire/backoff.js';
import { type Cancel, type Clock, SystemClock } from '../wire/clock.js';

const MAX_ABANDONED_HANDSHAKES = 4;

export interface ReconnectOptions {
  backoff?: Partial<BackoffPolicy>;
  clock?: Clock;
}

export interface ConnectionEvents {
  /** The link is up, for the first time or again. */
  authenticated: [];
  /** An error occurred that the client recovers from by itself. */
  problem: [error: Error];
  /** The client has given up, and does not reconnect. */
  failed: [error: Error];
}

/** The base of the SDK's protocol clients. It reconnects with backoff until it is told to stop. */
export abstract class ReconnectingClient<
  Events extends ConnectionEvents & Record<keyof Events, unknown[]>,
> extends EventEmitter<Events> {
  protected readonly clock: Clock;
  /** True from `connect` until `close` or a permanent failure. */
  protected running = false;
  protected everAuthenticated = false;
  private readonly backoff: BackoffPolicy;
  private failures = 0;
  private failuresBeforeLink = 0;
  /** Handshakes that were begun and never finished. A hub that was frozen may still complete one when it resumes. */
  private abandonedHandshakes = 0;
  private cancelRedial?: Cancel;
  private firstLink?: Deferred;

  constructor({ backoff, clock = new SystemClock() }: ReconnectOptions, defaultBackoff: BackoffPolicy) {
    super();
    this.clock = clock;
    this.backoff = { ...defaultBackoff, ...backoff };
  }

  protected abstract dial(): void;
  protected abstract hangUp(): Promise<void>;
  /** Called when the client stops, to fail whatever still waits. */
  protected abstract stopped(reason: Error, isFailure: boolean): void;

  /** Resolves once authenticated. It keeps trying while the hub is away, and rejects if the hub turns this client down. */
  connect(): Promise<void> {
    if (this.firstLink) return this.firstLink.promise;
    const { promise } = (this.firstLink = deferred());
    this.running = true;
    this.everAuthenticated = false;
    this.dial();
    return promise;
  }

  /** What is still unconfirmed is rejected, and may or may not have been stored. */
  close(): Promise<void> {
    return this.stop(new Error('The client was closed.'), false);
  }

  protected handshakeBegun(): void {
    this.abandonedHandshakes = Math.min(MAX_ABANDONED_HANDSHAKES, this.abandonedHandshakes + 1);
  }

  /**
   * Call this when the hub reports that the link was replaced. One of this client's own abandoned handshakes may have
   * replaced it, and then the client should reconnect. Each abandoned handshake accounts for only one replacement, so
   * two clients under one id do not replace each other for ever.
   */
  protected mayHaveReplacedItself(): boolean {
    if (this.abandonedHandshakes === 0) return false;
    this.abandonedHandshakes--;
    return true;
  }

  protected linked(): void {
    this.abandonedHandshakes = Math.max(0, this.abandonedHandshakes - 1);
    this.failuresBeforeLink = this.failures;
    this.failures = 0;
    this.everAuthenticated = true;
    this.firstLink?.resolve();
    this.common.emit('authenticated');
  }

  /** Call this when the hub could store nothing on a link. That link does not reset the backoff. */
  protected keepBackingOff(): void {
    this.failures = Math.max(this.failures, this.failuresBeforeLink);
  }

  /** The hub has confirmed something on this link. */
  protected linkWorks(): void {
    this.failuresBeforeLink = 0;
  }

  protected report(error: Error): void {
    this.common.emit('problem', error);
  }

  protected redialLater(atLeastMs = 0): void {
    this.cancelRedial?.();
    if (this.running)
      this.cancelRedial = this.clock.after(Math.max(atLeastMs, backoffMs(++this.failures, this.backoff)), () =>
        this.dial(),
      );
  }

  protected giveUp(error: Error): void {
    void this.stop(error, true);
    this.common.emit('failed', error);
  }

  private get common(): EventEmitter<ConnectionEvents> {
    return this as EventEmitter as EventEmitter<ConnectionEvents>;
  }

  private stop(reason: Error, isFailure: boolean): Promise<void> {
    this.running = false;
    this.cancelRedial?.();
    this.firstLink?.reject(reason);
    this.firstLink = undefined;
    const hungUp = this.hangUp();
    this.stopped(reason, isFailure);
    return hungUp;
  }
}
