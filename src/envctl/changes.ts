import { Injectable } from '@nestjs/common';
import { Signals } from '../database/signals.js';
import { Identity } from './identity.js';

/** Keeps this replica's view of envctl's tables up to date, and tells its connections when that has changed. */
@Injectable()
export class Changes {
  private readonly listeners = new Set<() => void>();

  constructor(
    private readonly signals: Signals,
    private readonly identity: Identity,
  ) {}

  /** `load` says whether it found anything new. Returns the means to run it now. */
  follow(topic: string, load: () => Promise<boolean>): () => Promise<void> {
    if (!this.identity.isOn) return () => Promise.resolve();
    return this.signals.watch(topic, async () => {
      if (await load()) this.notify();
    });
  }

  raise(topic: string): Promise<void> {
    return this.signals.raise(topic);
  }

  /** Returns the means to stop listening. */
  listen(listener: () => void): () => void {
    this.listeners.add(listener);
    return () => this.listeners.delete(listener);
  }

  notify(): void {
    for (const listener of this.listeners) listener();
  }
}
