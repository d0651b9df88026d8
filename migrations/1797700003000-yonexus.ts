import { SqlMigration } from './sql-migration.js';

export class Yonexus1797700003000 extends SqlMigration {
  readonly sql = `
    create table yonexus_clients (
      peer_id text collate "C" primary key references peers on delete cascade,
      sealed_secret bytea,
      sealed_previous_secret bytea,
      paired_at timestamptz,
      proven boolean not null,
      attempts bigint[] not null
    );

    create table yonexus_pairings (
      peer_id text collate "C" not null references peers on delete cascade,
      public_key text not null,
      sealed_code bytea not null,
      expires_at timestamptz not null,
      address text not null,
      notification text not null check (notification in ('sending', 'sent', 'failed')),
      notification_error text,
      notified_at timestamptz not null,
      primary key (peer_id, public_key)
    );

    create table yonexus_receipts (
      sender text collate "C" not null,
      message_id text collate "C" not null,
      checksum bigint not null,
      primary key (sender, message_id)
    );
  `;
}
