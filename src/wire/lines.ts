import { Remainder } from './framing.js';

export class LineTooLong extends Error {}

/** Cuts a byte stream at each line feed. */
export class LineReader {
  private readonly remainder = new Remainder();

  constructor(private readonly maxBytes: number) {}

  *push(chunk: Buffer): Generator<Buffer> {
    for (let start = 0; start < chunk.length;) {
      const end = chunk.indexOf(0x0a, start);
      const part = chunk.subarray(start, end < 0 ? chunk.length : end);
      if (this.remainder.length + part.length > this.maxBytes)
        throw new LineTooLong(`A line is longer than ${this.maxBytes} bytes.`);
      this.remainder.append(part);
      if (end < 0) return;
      yield this.remainder.take();
      start = end + 1;
    }
  }
}
