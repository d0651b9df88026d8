import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { Injectable, type OnModuleInit } from '@nestjs/common';
import { IsNull } from 'typeorm';
import { type Actor, Audit, THE_HUB } from '../audit/audit.js';
import { adminTokenFile } from '../config/data-dir.js';
import { HubSettings } from '../config/hub-settings.js';
import { Database, onlyRow, type Queries } from '../database/database.js';
import { Signals } from '../database/signals.js';
import { Problem } from '../http/problem.js';
import { Vault } from '../keys/vault.js';
import { Log } from '../observability/log.js';
import type { Scope } from '../wire/api.js';
import { sharedAbort } from '../wire/async.js';
import { Clock } from '../wire/clock.js';
import { readOrCreateSecretFile } from '../wire/private-file.js';
import { quote } from '../wire/text.js';
import { TokenEntity } from './token.entity.js';

const generateToken = () => `hf_${randomBytes(32).toString('base64url')}`;

/** API tokens. Only their hashes are stored; those in force are also in memory, so metrics work without a database. */
@Injectable()
export class Tokens implements OnModuleInit {
  private inForce = new Map<string, TokenEntity>();
  private readonly withdrawals = new Map<number, AbortController>();
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly database: Database,
    private readonly signals: Signals,
    private readonly vault: Vault,
    private readonly audit: Audit,
    private readonly settings: HubSettings,
    private readonly clock: Clock,
    private readonly log: Log,
  ) {
    this.refresh = signals.watch('tokens', async () => {
      const tokens = await database.session(({ manager }) =>
        manager.find(TokenEntity, { where: { withdrawnAt: IsNull() }, order: { id: 'ASC' } }),
      );
      this.inForce = new Map(tokens.map((token) => [token.hash.toString('hex'), token]));
      for (const { id } of tokens) if (!this.withdrawals.has(id)) this.withdrawals.set(id, sharedAbort());
      const ids = new Set(tokens.map(({ id }) => id));
      for (const [id, withdrawal] of this.withdrawals) {
        if (ids.has(id)) continue;
        withdrawal.abort();
        this.withdrawals.delete(id);
      }
    });
  }

  async onModuleInit(): Promise<void> {
    const { adminToken, dataDir } = this.settings;
    const file = adminTokenFile(dataDir);
    const token = adminToken ?? readOrCreateSecretFile(file, generateToken);
    await this.database.transaction(async (transaction) => {
      const [source, place] = [adminToken ? 'environment' : 'file', `${hostname()} ${dataDir}`] as const;
      // A new first token replaces the one before it. Another replica's own file is none of this one's business.
      const replaced = await transaction.rows(
        `delete from tokens where hash <> $1 and withdrawn_at is null and (place = $2 or (source = $3 and source = 'environment')) returning 1`,
        [this.hash(token), place, source],
      );
      await this.insert(transaction, 'first-admin', 'admin', token, source, place);
      if (replaced.length > 0)
        await this.audit.record(transaction, THE_HUB, {
          action: 'token.replace',
          detail: `The first admin token is now the one from the ${source}.`,
        });
    });
    await this.refresh();
    void this.signals.raise('tokens');
    if (!this.find(token)) {
      this.log.warn(
        `The first admin token was withdrawn. For a new one, ${adminToken ? 'change HANDFAST_ADMIN_TOKEN' : `delete ${file}`} and restart.`,
      );
    }
  }

  /** The lookup is by keyed hash, so its timing says nothing about any token. */
  find(token: string): TokenEntity | undefined {
    return this.inForce.get(this.vault.fingerprint(`token ${token}`));
  }

  withdrawalOf(id: number): AbortSignal {
    return this.withdrawals.get(id)?.signal ?? AbortSignal.abort();
  }

  all(): TokenEntity[] {
    return [...this.inForce.values()];
  }

  async create(actor: Actor, name: string, scope: Scope): Promise<{ id: number; createdAt: Date; token: string }> {
    const token = generateToken();
    const created = await this.database.transaction(async (transaction) => {
      const row = onlyRow(await this.insert(transaction, name, scope, token, 'api'));
      await this.audit.record(transaction, actor, {
        action: 'token.create',
        detail: `Token ${row.id}, ${quote(name)}, of scope ${scope}.`,
      });
      return row;
    });
    await this.signals.raise('tokens');
    return { ...created, token };
  }

  async withdraw(actor: Actor, id: string): Promise<void> {
    await this.database.transaction(async (transaction) => {
      const tokens = await transaction.manager.find(TokenEntity, {
        where: { withdrawnAt: IsNull() },
        order: { id: 'ASC' },
        lock: { mode: 'pessimistic_write' },
      });
      const token = tokens.find((each) => String(each.id) === id);
      if (!token) throw Problem.notFound(`token ${quote(id)}`, 'tokens');
      if (!tokens.some((each) => each !== token && each.scope === 'admin')) {
        throw new Problem(
          409,
          'last_admin_token',
          'This is the only admin token. Create another before withdrawing it.',
        );
      }
      await transaction.manager.update(TokenEntity, { id: token.id }, { withdrawnAt: this.clock.date() });
      await this.audit.record(transaction, actor, {
        action: 'token.withdraw',
        detail: `Token ${id}, ${quote(token.name)}.`,
      });
    });
    await this.signals.raise('tokens');
  }

  private hash(token: string): Buffer {
    return Buffer.from(this.vault.fingerprint(`token ${token}`), 'hex');
  }

  private insert(
    queries: Queries,
    name: string,
    scope: Scope,
    token: string,
    source: TokenEntity['source'],
    place?: string,
  ) {
    return queries.rows<{ id: number; createdAt: Date }>(
      `insert into tokens (name, scope, hash, source, created_at, place) select $1, $2, $3, $4, $5, $6
       where not exists (select from tokens where hash = $3) on conflict do nothing returning id, created_at as "createdAt"`,
      [name, scope, this.hash(token), source, this.clock.date(), place],
    );
  }
}
