import { crc32 } from 'node:zlib';
import { sha256 } from '../wire/secrets.js';
import type { RuleFrame } from './wire/frames.js';

/** One sender's ids that differ only in their number. */
export interface Series {
  key: string;
  sender: string;
  prefix: string;
}

export interface Receipt {
  sender: string;
  messageId: string;
  /** Tells a resend from another message under the same id. */
  crc: number;
  numbered?: { series: Series; number: number };
}

export interface ReceiptRun {
  series: string;
  follows: number;
  first: number;
  crcs: number[];
}

/** The SDK's ids: sixteen random characters, a dot and a counter. */
const NUMBERED_ID = /^[\w-]{16}\.[1-9]\d{0,14}$/;
const PREFIX_LENGTH = 16;

export const keyOf = ({ sender, messageId }: Pick<Receipt, 'sender' | 'messageId'>): string => `${sender} ${messageId}`;

/** Makes the receipts of one link's frames. */
export class ReceiptMaker {
  private series?: Series;

  constructor(private readonly sender: string) {}

  receiptFor({ id: messageId, rule, content }: RuleFrame): Receipt | undefined {
    if (messageId === undefined) return undefined;
    const { sender } = this;
    const crc = crc32(content, crc32(rule)) | 0;
    if (!NUMBERED_ID.test(messageId)) return { sender, messageId, crc, numbered: undefined };
    const prefix = messageId.slice(0, PREFIX_LENGTH);
    if (this.series?.prefix !== prefix)
      this.series = { key: sha256(`${sender} ${prefix}`).toString('hex', 0, 16), sender, prefix };
    const numbered = { series: this.series, number: Number(messageId.slice(PREFIX_LENGTH + 1)) };
    return { sender, messageId, crc, numbered };
  }
}

/**
 * The rows that one append stores for its receipts. A row and an index entry for each id would take as much space as a
 * small message, so numbered ids are stored in runs.
 *
 * A run holds only numbers above the end of its series, and its primary key is that end. So of two writers that extend a
 * series, one fails and looks again. A number at or below the end that no run holds can never get into one, and has a
 * row of its own, as other ids do.
 */
export class ReceiptPlan {
  readonly singles: Receipt[] = [];
  readonly runs: ReceiptRun[] = [];
  private readonly lastRuns = new Map<string, ReceiptRun>();

  /** `ends` has the last number of each series that may get runs, and `crcs` the stored receipts that are known, by `keyOf`. */
  constructor(
    readonly ends: Map<string, number>,
    private readonly crcs: Map<string, number>,
  ) {}

  add(receipt: Receipt): 'new' | 'resend' | 'conflict' {
    const { crc, numbered } = receipt;
    const key = keyOf(receipt);
    const earlier = this.crcs.get(key);
    if (earlier !== undefined) return earlier === crc ? 'resend' : 'conflict';
    this.crcs.set(key, crc);
    const end = numbered && this.ends.get(numbered.series.key);
    if (!numbered || end === undefined || numbered.number <= end) this.singles.push(receipt);
    else this.extend(numbered.series.key, end, numbered.number, crc);
    return 'new';
  }

  private extend(series: string, end: number, number: number, crc: number): void {
    this.ends.set(series, number);
    const last = this.lastRuns.get(series);
    if (last && number === end + 1) {
      last.crcs.push(crc);
      return;
    }
    const run = { series, follows: end, first: number, crcs: [crc] };
    this.runs.push(run);
    this.lastRuns.set(series, run);
  }
}
