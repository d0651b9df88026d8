const MAX_PENDING_FRAMES = 1000;
const MAX_PENDING_BYTES = 2 * 2 ** 20;

interface Pausable {
  pause(): void;
  resume(): void;
}

/** Counts a connection's frames that are not yet dealt with, and stops reading from it while there are too many. */
export class Backpressure {
  private frames = 0;
  private bytes = 0;
  private taken = 0;
  private paused = false;
  private whenEmpty?: () => void;
  /** Set once a write has failed. The group commit queue then drops the connection's later frames, which keeps their order. */
  aborted = false;

  constructor(private readonly source: Pausable) {}

  begin(bytes: number): void {
    // Frames that need no commit end at once, so a flood of them would never pause, and would hold up everybody else.
    if (++this.taken % MAX_PENDING_FRAMES === 0) this.yieldTurn();
    this.frames++;
    this.bytes += bytes;
    if (this.paused || (this.frames < MAX_PENDING_FRAMES && this.bytes < MAX_PENDING_BYTES)) return;
    this.paused = true;
    this.source.pause();
  }

  end(bytes: number): void {
    this.frames--;
    this.bytes -= bytes;
    if (this.frames === 0) this.whenEmpty?.();
    if (!this.paused || this.frames > MAX_PENDING_FRAMES / 2 || this.bytes > MAX_PENDING_BYTES / 2) return;
    this.paused = false;
    this.source.resume();
  }

  private yieldTurn(): void {
    this.source.pause();
    setImmediate(() => {
      if (!this.paused) this.source.resume();
    });
  }

  empty(): Promise<void> {
    if (this.frames === 0) return Promise.resolve();
    const earlier = this.whenEmpty;
    return new Promise((resolve) => {
      this.whenEmpty = () => {
        this.whenEmpty = undefined;
        earlier?.();
        resolve();
      };
    });
  }
}
