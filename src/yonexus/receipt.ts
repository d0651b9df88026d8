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
