import { SqlMigration } from './sql-migration.js';

export class Delivery1797700006000 extends SqlMigration {
  readonly sql = `
    create table webhooks (
      id uuid primary key,
      filter text not null,
      position bigint not null,
      enabled boolean not null,
      revision integer not null,
      created_at timestamptz not null,
      url text not null,
      sealed_secret bytea not null,
      sealed_previous_secret bytea,
      previous_secret_until timestamptz,
      failures integer not null,
      next_attempt_at timestamptz,
      error text
    );

    create table webhook_attempts (
      id bigint generated always as identity primary key,
      webhook_id uuid not null references webhooks on delete cascade,
      event_seq bigint not null,
      at timestamptz not null,
      status integer,
      error text,
      duration_ms integer not null
    );
    create index webhook_attempts_webhook on webhook_attempts (webhook_id, id);
    create index webhook_attempts_age on webhook_attempts (at);

    create table routes (
      id uuid primary key,
      filter text not null,
      position bigint not null,
      enabled boolean not null,
      revision integer not null,
      created_at timestamptz not null,
      to_peer text not null,
      to_type text
    );

    alter table messages add column route_id uuid, add column event_seq bigint;
    create index messages_route on messages (route_id, seq) where route_id is not null;
  `;
}
