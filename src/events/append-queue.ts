import { setImmediate as nextTurn } from 'node:timers/promises';
import { DatabaseUnavailable, isUniqueViolation } from '../database/errors.js';

const MAX_GROUP_BYTES = 4 * 2 ** 20;
const MAX_GROUP_SIZE = 2000;
const MAX_ATTEMPTS = 6;

export interface Submission {
  /** Roughly how much the input holds, which bounds a group. */
  bytes: number;
  /** A connection aborts this when one of its writes fails, so that later ones cannot overtake it. */
  signal?: { readonly aborted: boolean };
}

interface Waiting<Input, Outcome> extends Submission {
  input: Input;
  resolve(outcome: Outcome): void;
  reject(error: unknown): void;
}

/** Group commit: whatever arrives while one write is under way shares the next. Order of arrival is kept. */
export class AppendQueue<Input, Outcome> {
  private readonly waiting: Waiting<Input, Outcome>[] = [];
  private busyLanes = 0;

  /** `write` stores a group atomically and gives an outcome for each input. `attempt` counts from 0. */
  constructor(
    private readonly write: (inputs: Input[], attempt: number) => Promise<Outcome[]>,
    /** With more than one, the next group is sent while the last commits, and order is no longer kept. */
    private readonly lanes = 1,
  ) {}

  submit(input: Input, { bytes, signal }: Submission): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ input, bytes, signal, resolve, reject });
      if (this.busyLanes < this.lanes) void this.drain();
    });
  }

  private async drain(): Promise<void> {
    this.busyLanes++;
    while (this.waiting.length > 0) {
      // Lets the rest of this turn's input join, and the last group's callers react to their outcome.
      await nextTurn();
      await this.commit(this.takeGroup());
    }
    this.busyLanes--;
  }

  private takeGroup(): Waiting<Input, Outcome>[] {
    let bytes = 0;
    const size = this.waiting.findIndex(
      (entry, index) => index > 0 && (index === MAX_GROUP_SIZE || (bytes += entry.bytes) > MAX_GROUP_BYTES),
    );
    return this.waiting.splice(0, size < 0 ? this.waiting.length : size);
  }

  private async commit(entries: Waiting<Input, Outcome>[]): Promise<void> {
    const group = entries.filter((entry) => {
      if (entry.signal?.aborted) entry.reject(new DatabaseUnavailable('An earlier write of this connection failed.'));
      return !entry.signal?.aborted;
    });
    if (group.length === 0) return;
    try {
      const outcomes = await this.writeUntilDecided(group.map(({ input }) => input));
      outcomes.forEach((outcome, index) => group[index]?.resolve(outcome));
    } catch (error) {
      if (error instanceof DatabaseUnavailable) {
        // Those behind would each wait out the same timeout, one group after another.
        for (const entry of [...group, ...this.waiting.splice(0)]) entry.reject(error);
      } else if (group.length === 1) {
        group[0]?.reject(error);
      } else {
        // One input is at fault, and must not fail the others.
        for (const entry of group) await this.commit([entry]).then(() => nextTurn());
      }
    }
  }

  /** A unique key that fails means that another writer got there first. The next attempt sees what it wrote. */
  private async writeUntilDecided(inputs: Input[]): Promise<Outcome[]> {
    for (let attempt = 0; ; attempt++) {
      try {
        return await this.write(inputs, attempt);
      } catch (error) {
        if (!isUniqueViolation(error)) throw error;
        if (attempt === MAX_ATTEMPTS)
          throw new DatabaseUnavailable('Other writers kept getting there first. Try again.', { cause: error });
      }
    }
  }
}
