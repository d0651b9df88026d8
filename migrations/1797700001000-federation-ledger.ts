import { SqlMigration } from './sql-migration.js';

export class FederationLedger1797700001000 extends SqlMigration {
  // A ledger row has no foreign key to its event: one statement writes both, and the check would cost a lookup an item.
  readonly sql = `
    create table federation_ledger (
      seq bigint primary key,
      timestamp bigint not null,
      key_serial bigint,
      event_uuid uuid not null unique,
      nonce_uuid uuid not null,
      origin text collate "C" not null,
      batch_id text collate "C" not null,
      signature text not null,
      prev_signature text,
      origin_signature text,
      full_signature text,
      event_id_spelling text,
      nonce_spelling text,
      audience text collate "C",
      payload_verified boolean not null,
      unique (nonce_uuid, origin)
    );
    create index federation_ledger_timestamp on federation_ledger (timestamp);
    create index federation_ledger_batch on federation_ledger (batch_id);

    create table federation_batches (
      peer_id text collate "C" not null references peers on delete cascade,
      sender text collate "C" not null,
      batch_id text collate "C" not null,
      digest text not null,
      answer text not null,
      received_at timestamptz not null,
      primary key (peer_id, sender, batch_id)
    );
    create index federation_batches_age on federation_batches (received_at);

    create table federation_origins (
      node_id text collate "C" primary key,
      public_keys text[] not null,
      required boolean not null
    );
  `;
}
