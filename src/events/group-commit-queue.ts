import { setImmediate as nextTurn } from 'node:timers/promises';
import { DatabaseUnavailable, isUniqueViolation } from '../database/errors.js';
import { AccessLost } from '../wire/authority.js';

const MAX_GROUP_BYTES = 4 * 2 ** 20;
const MAX_GROUP_SIZE = 2000;
const MAX_ATTEMPTS = 6;
/** A longer burst is split in two, so that the database writes one half while the hub answers for the other. */
const MAX_WHOLE_BURST = 128;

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

interface Options<Input, Outcome> {
  /** Throws for an input whose publisher has lost its right, so that the others of its group can go on together. */
  authorize?: (input: Input) => unknown;
  /** The most inputs that share a write. */
  maxGroupSize?: number;
  /** With more than one, the next group is sent while the last commits, and order is no longer kept. */
  concurrency?: number;
  /** Whether a caller may abort its signal on this outcome. The next group then waits until it has. */
  halts?: (outcome: Outcome) => boolean;
}

/** Group commit: whatever arrives while one write is under way shares the next. Order of arrival is kept. */
export class GroupCommitQueue<Input, Outcome> {
  private readonly waiting: Waiting<Input, Outcome>[] = [];
  private running = 0;

  /** `write` stores a group atomically and gives an outcome for each input. `attempt` counts from 0. */
  constructor(
    private readonly write: (inputs: Input[], attempt: number) => Promise<Outcome[]>,
    private readonly options: Options<Input, Outcome> = {},
  ) {}

  submit(input: Input, { bytes, signal }: Submission): Promise<Outcome> {
    return new Promise((resolve, reject) => {
      this.waiting.push({ input, bytes, signal, resolve, reject });
      if (this.running < (this.options.concurrency ?? 1)) void this.drain();
    });
  }

  private async drain(): Promise<void> {
    this.running++;
    for (let sendNextAtOnce = false; this.waiting.length > 0;) {
      // Lets the rest of this turn's input join, and the last group's callers react to their outcome.
      if (!sendNextAtOnce) await nextTurn();
      sendNextAtOnce = await this.commit(this.takeGroup());
    }
    this.running--;
  }

  private takeGroup(): Waiting<Input, Outcome>[] {
    const { length } = this.waiting;
    const most = Math.min(
      this.options.maxGroupSize ?? MAX_GROUP_SIZE,
      length > MAX_WHOLE_BURST ? Math.ceil(length / 2) : length,
    );
    let size = 1;
    for (let bytes = 0; size < most; size++) {
      bytes += this.waiting[size]?.bytes ?? 0;
      if (bytes > MAX_GROUP_BYTES) break;
    }
    return this.waiting.splice(0, size);
  }

  /** Settles each entry. The result is not success: it says whether to send the next group before this one's answers. */
  private async commit(entries: Waiting<Input, Outcome>[]): Promise<boolean> {
    const group: Waiting<Input, Outcome>[] = [];
    for (const entry of entries) {
      if (entry.signal?.aborted) entry.reject(new DatabaseUnavailable('An earlier write of this connection failed.'));
      else group.push(entry);
    }
    if (group.length === 0) return false;
    try {
      const outcomes = await this.writeUntilDecided(group.map(({ input }) => input));
      const answer = () => outcomes.forEach((outcome, index) => group[index]?.resolve(outcome));
      if (this.waiting.length > 0 && !outcomes.some((outcome) => this.options.halts?.(outcome))) {
        setImmediate(answer);
        return true;
      }
      answer();
    } catch (error) {
      if (error instanceof DatabaseUnavailable) {
        // Those behind would each wait out the same timeout, one group after another.
        for (const entry of [...group, ...this.waiting.splice(0)]) entry.reject(error);
      } else if (group.length === 1) {
        group[0]?.reject(error);
      } else if (error instanceof AccessLost && this.options.authorize) {
        const allowed = group.filter((entry) => this.passes(entry));
        await nextTurn();
        return this.commit(allowed);
      } else {
        // One input is at fault, and must not fail the others.
        for (const entry of group) await this.commit([entry]).then(() => nextTurn());
      }
    }
    return false;
  }

  private passes(entry: Waiting<Input, Outcome>): boolean {
    try {
      this.options.authorize?.(entry.input);
      return true;
    } catch (error) {
      entry.reject(error);
      return false;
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
