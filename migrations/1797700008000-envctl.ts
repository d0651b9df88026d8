import { SqlMigration } from './sql-migration.js';

export class Envctl1797700008000 extends SqlMigration {
  readonly sql = `
    create table envctl_teams (name text collate "C" primary key, version uuid not null, sealed_team bytea);

    create table envctl_environments (
      team text collate "C" references envctl_teams on delete cascade,
      name text collate "C",
      next_seq bigint not null default 0,
      head_hash text not null default '',
      loose_from bigint not null default 0,
      lent jsonb not null default '{}',
      forked_with text[] not null default '{}',
      history_through bigint not null default 0,
      primary key (team, name)
    );

    create table envctl_ops (
      team text collate "C",
      environment text collate "C",
      seq bigint,
      hash text not null,
      key text not null,
      is_set boolean not null,
      author text not null,
      ns text not null,
      suspect boolean not null,
      wire text not null,
      value_bytes integer not null,
      supplier text,
      sealed_value bytea,
      primary key (team, environment, seq),
      foreign key (team, environment) references envctl_environments on delete cascade
    );

    create table envctl_errands (
      id uuid primary key,
      peer_id text collate "C" not null references peers on delete cascade,
      expires_at timestamptz not null,
      sealed_task bytea not null,
      sealed_outcome bytea
    );
  `;
}
