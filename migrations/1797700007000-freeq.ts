import { SqlMigration } from './sql-migration.js';

export class Freeq1797700007000 extends SqlMigration {
  readonly sql = `
    create table freeq_rotations (
      peer_id text collate "C" primary key references peers on delete cascade,
      pending_id text unique,
      retired_ids text[] not null,
      lapses_at timestamptz
    );

    create table freeq_documents (
      did text collate "C" primary key,
      endpoint_id text not null,
      fetched_at timestamptz not null,
      expires_at timestamptz not null
    );

    create table freeq_channels (name text collate "C" primary key, sealed_state bytea not null);

    create index peers_public_key on peers (public_key) where public_key is not null;
  `;
}
