import { SqlMigration } from './sql-migration.js';

// From this migration on, an event's meta may be in a short form, which earlier versions cannot read.
export class ReceiptRuns1798300000000 extends SqlMigration {
  readonly sql = `
    create table yonexus_receipt_runs (
      follows bigint not null,
      first bigint not null,
      series uuid not null,
      stored_hour integer not null,
      crcs bytea not null,
      primary key (series, follows)
    );
  `;
}
