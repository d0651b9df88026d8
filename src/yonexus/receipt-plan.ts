import { keyOf, type Receipt } from './receipt.js';

export interface ReceiptRun {
  series: string;
  follows: number;
  first: number;
  crcs: number[];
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
    private readonly ends: Map<string, number>,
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
