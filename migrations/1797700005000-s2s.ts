import { SqlMigration } from './sql-migration.js';

export class S2s1797700005000 extends SqlMigration {
  readonly sql = `
    create table s2s_commands (
      id bigint primary key,
      due_at bigint not null,
      priority integer not null,
      attempts integer not null default 0,
      peer_id text collate "C" not null,
      idem_key text collate "C" not null,
      type text collate "C" not null,
      status text not null default 'ready',
      lease uuid,
      lease_until timestamptz,
      result text,
      error text,
      unique (peer_id, idem_key)
    );
    create index s2s_commands_open on s2s_commands (priority, id) where status in ('ready', 'claimed');
  `;
}
