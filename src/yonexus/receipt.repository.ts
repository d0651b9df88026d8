import { Injectable } from '@nestjs/common';
import { BulkInsert, column } from '../database/bulk-insert.js';
import { fieldsOf } from '../database/columns.js';
import { DatabaseService } from '../database/database.service.js';
import { IdempotencyPrunerService } from '../database/idempotency-pruner.service.js';
import { prepared } from '../database/queries.js';
import type { ReceiptRun } from './receipt-plan.js';
import type { Receipt, Series } from './receipt.js';

type Dated<Row> = Row & { storedHour: number };
type StoredReceipt = Omit<Receipt, 'numbered'>;

/** For `appendKind`. */
export const RECEIPTS_RECORD = new BulkInsert<Dated<StoredReceipt>>('yonexus_receipts', {
  sender: column.text(({ sender }) => sender),
  message_id: column.text(({ messageId }) => messageId),
  crc: column.number(({ crc }) => crc),
  stored_hour: column.same(({ storedHour }) => storedHour),
});

export const RECEIPT_RUNS_RECORD = new BulkInsert<Dated<ReceiptRun>>('yonexus_receipt_runs', {
  series: column.uuid(({ series }) => series),
  follows: column.number(({ follows }) => follows),
  first: column.number(({ first }) => first),
  crcs: column.bytes(({ crcs }) => crcs.map((crc) => (crc >>> 0).toString(16).padStart(8, '0')).join('')),
  stored_hour: column.same(({ storedHour }) => storedHour),
});

const FIND = `
  select who as sender, id as "messageId", crc
  from unnest($1::text[], $2::text[], $3::uuid[], $4::bigint[]) given(who, id, key, number), lateral (
    select coalesce(crc, checksum::bit(32)::integer) as crc from yonexus_receipts where (sender, message_id) = (who, id)
    union all
    select ('x' || encode(substr(crcs, 4 * (number - first)::integer + 1, 4), 'hex'))::bit(32)::integer
    from (select * from yonexus_receipt_runs where series = key and follows < number order by follows desc limit 1) run
    where number >= first and number < first + length(crcs) / 4 offset 0
  ) stored`;

// Before there were runs, each id had a row of its own. A series that began like that has to go on like that.
const FIND_ENDS = prepared(`
  select key, coalesce(last, 0) as "end" from unnest($1::text[], $2::text[], $3::text[]) given(key, who, prefix)
  left join lateral (
    select first + length(crcs) / 4 - 1 as last from yonexus_receipt_runs where series = key::uuid order by follows desc limit 1
  ) run on true
  where last is not null or not exists (
    select from yonexus_receipts where sender = who and message_id >= prefix || '.1' and message_id < prefix || '.:' offset 0
  )`);

// The last run of a series goes last. If the end moved back, a number with a row of its own could get into a run as well.
const hasRunThatIs = (side: '<' | '>') =>
  `exists (select from yonexus_receipt_runs other where other.series = yonexus_receipt_runs.series and other.follows ${side} yonexus_receipt_runs.follows offset 0)`;
const KEEPS_THE_END = `${hasRunThatIs('>')} or not ${hasRunThatIs('<')}`;

@Injectable()
export class ReceiptRepository {
  constructor(
    private readonly database: DatabaseService,
    pruner: IdempotencyPrunerService,
  ) {
    pruner.register({ table: 'yonexus_receipts' });
    pruner.register({ table: 'yonexus_receipt_runs', where: KEEPS_THE_END });
  }

  /** The stored receipts that have the sender and id of one of these. */
  findLike(receipts: Receipt[]): Promise<StoredReceipt[]> {
    return this.database
      .reservedFor('appends')
      .rows(FIND, [
        ...fieldsOf(receipts, 'sender', 'messageId'),
        receipts.map(({ numbered }) => numbered?.series.key),
        receipts.map(({ numbered }) => numbered?.number),
      ]);
  }

  /** The last number of each of these series that may get runs, which is 0 for a new one. */
  findEnds(series: Series[]): Promise<{ key: string; end: number }[]> {
    return this.database.reservedFor('appends').rows(FIND_ENDS, fieldsOf(series, 'key', 'sender', 'prefix'));
  }
}
