import { SqlMigration } from './sql-migration.js';

export class LinksAndMessages1797700002000 extends SqlMigration {
  readonly sql = `
    create sequence link_ids;
    create table links (
      peer_id text collate "C" primary key references peers on delete cascade,
      id bigint not null,
      replica text not null,
      status text not null,
      replaced_id bigint,
      replaced_replica text
    );

    -- Links that a newer one on another replica has replaced, until their own replica has closed them.
    create table link_evictions (replica text not null, id bigint not null, peer_id text not null, primary key (replica, id));

    create table messages (
      seq bigint generated always as identity primary key,
      id uuid not null unique,
      peer_id text collate "C" references peers on delete set null,
      type text not null,
      payload text not null,
      status text not null check (status in ('queued', 'sent', 'acknowledged', 'failed')),
      open boolean not null,
      reply text,
      error text,
      idempotency_key text collate "C",
      created_at timestamptz not null,
      expires_at timestamptz not null
    );
    create index messages_peer on messages (peer_id, seq);
    create index messages_open on messages (peer_id, seq) where open;
    create index messages_expiry on messages (expires_at) where open;
    create index messages_age on messages (created_at) where not open;
    create unique index messages_idempotency on messages (peer_id, idempotency_key) where idempotency_key is not null;
  `;
}
