import { SqlMigration } from './sql-migration.js';

export class FederationLinks1797700004000 extends SqlMigration {
  readonly sql = `
    alter table federation_ledger add column pulled boolean not null default false;

    create table federation_links (
      peer_id text collate "C" not null references peers on delete cascade,
      direction text not null check (direction in ('push', 'pull')),
      url text not null,
      position text not null,
      failures integer not null,
      error text,
      succeeded_at timestamptz,
      primary key (peer_id, direction)
    );

    create table federation_problems (
      id bigint generated always as identity primary key,
      peer_id text collate "C" not null references peers on delete cascade,
      direction text not null check (direction in ('push', 'pull')),
      digest text collate "C" not null,
      reason text not null,
      message text not null,
      event_ids text not null,
      item text,
      at timestamptz not null,
      unique (peer_id, digest)
    );

    create table federation_skew (
      minute timestamptz not null,
      peer_id text collate "C" not null,
      skew_ms bigint not null,
      samples bigint not null,
      primary key (minute, peer_id, skew_ms)
    );

    create table federation_traffic (
      minute timestamptz primary key,
      items bigint not null,
      replays bigint not null,
      verified_at timestamptz
    );
  `;
}
