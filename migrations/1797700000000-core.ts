import { SqlMigration } from './sql-migration.js';

// Names are collated as "C": they are identifiers, and comparing bytes is far cheaper than a server's locale.
export class Core1797700000000 extends SqlMigration {
  readonly sql = `
    create table hub_state (name text primary key, value text not null);

    create table hub_secrets (name text primary key, sealed bytea not null);

    create table leases (
      name text primary key,
      holder text not null,
      number bigint not null,
      expires_at timestamptz not null,
      -- Makes the number a key column, so that FOR KEY SHARE blocks a takeover but not a renewal.
      unique (name, number)
    );

    create table tokens (
      id bigint generated always as identity primary key,
      name text not null,
      scope text not null check (scope in ('read', 'send', 'admin')),
      hash bytea not null unique,
      source text not null,
      place text,
      created_at timestamptz not null,
      withdrawn_at timestamptz
    );

    create table peers (
      id text collate "C" primary key,
      protocol text not null,
      trust text not null check (trust in ('full', 'relay', 'readonly')),
      enabled boolean not null,
      revoked_at timestamptz,
      notes text,
      settings text not null,
      sealed_settings bytea,
      public_key text,
      created_at timestamptz not null,
      last_seen_at timestamptz
    );

    create table keys (
      serial bigint generated always as identity primary key,
      id text collate "C" not null,
      peer_id text collate "C" references peers on delete set null,
      issued_to text not null,
      sealed bytea not null,
      fingerprint text not null,
      created_at timestamptz not null,
      expires_at timestamptz
    );
    create unique index keys_id on keys (id) where peer_id is not null;
    create index keys_peer on keys (peer_id);
    create index keys_fingerprint on keys (fingerprint);
    create sequence key_ids;

    create table revoked_keys (fingerprint text primary key, revoked_at timestamptz not null);

    -- Each change to a peer or its keys gets a number in commit order, so that replicas can reload just what changed.
    create table peer_revisions (peer_id text collate "C" primary key, revision bigint not null unique);
    create sequence peer_revision_numbers;
    create function note_peer_change() returns trigger language plpgsql as $$
    declare
      changed text := coalesce(to_jsonb(new) ->> tg_argv[0], to_jsonb(old) ->> tg_argv[0]);
    begin
      if changed is not null then
        perform pg_advisory_xact_lock(1751515138);
        insert into peer_revisions values (changed, nextval('peer_revision_numbers'))
          on conflict (peer_id) do update set revision = excluded.revision;
      end if;
      return null;
    end $$;
    -- Deferred, so that the lock is the last one a transaction takes and cannot be part of a deadlock.
    create constraint trigger peer_changed
      after insert or delete or update of trust, enabled, revoked_at, notes, settings, sealed_settings, public_key on peers
      deferrable initially deferred for each row execute function note_peer_change('id');
    create constraint trigger key_changed after insert or delete or update on keys
      deferrable initially deferred for each row execute function note_peer_change('peer_id');

    -- Losing these in a database crash only starts their windows afresh.
    create unlogged table allowances (key text collate "C" primary key, used bigint not null, ends_at timestamptz not null);

    create table nonces (
      protocol text collate "C" not null,
      peer_id text collate "C" not null,
      nonce text collate "C" not null,
      expires_at timestamptz not null,
      primary key (protocol, peer_id, nonce)
    );
    create index nonces_expiry on nonces (expires_at);

    create table replay_counts (protocol text primary key, refused bigint not null);

    create table log_head (
      only_row boolean primary key default true check (only_row),
      last_seq bigint not null,
      pruned_through bigint not null
    );
    insert into log_head values (true, 0, 0);

    create table events (
      seq bigint primary key,
      received_at timestamptz not null,
      run_length integer,
      pinned boolean not null,
      protocol text collate "C" not null,
      peer_id text collate "C",
      type text collate "C" not null,
      meta text not null,
      payload text not null
    );
    create index events_protocol on events (protocol, seq) where run_length is not null;
    create index events_peer on events (peer_id, seq) where run_length is not null;
    create index events_type on events (type, seq) where run_length is not null;

    create table audit (
      id bigint generated always as identity primary key,
      at timestamptz not null,
      last_at timestamptz not null,
      count bigint not null,
      action text not null,
      outcome text not null check (outcome in ('ok', 'refused')),
      reason text,
      detail text,
      peer_id text collate "C",
      address text,
      actor text,
      fold_key text collate "C" unique
    );
    create index audit_peer on audit (peer_id, id);
    create index audit_expiry on audit (last_at) where fold_key is not null;
  `;
}
