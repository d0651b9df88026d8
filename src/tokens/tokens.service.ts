import { Injectable, type OnModuleInit } from '@nestjs/common';
import assert from 'node:assert';
import { randomBytes } from 'node:crypto';
import { hostname } from 'node:os';
import { type Actor, AuditService, HUB_ACTOR, TOKEN_INVALID } from '../audit/audit.service.js';
import { adminTokenFile } from '../config/data-dir.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { BackgroundService } from '../database/background.service.js';
import { DatabaseService } from '../database/database.service.js';
import { LeaseService } from '../database/lease.service.js';
import { SignalService } from '../database/signal.service.js';
import { chunksOf } from '../database/steps.js';
import { Problem } from '../http/problem.js';
import { VaultService } from '../keys/vault.service.js';
import { LogService } from '../observability/log.service.js';
import type { Scope, TokenLimits } from '../wire/api.js';
import { AccessLost, type Publisher, writeAuthority } from '../wire/authority.js';
import { readOrCreateSecretFile } from '../wire/private-file.js';
import { sharedAbort } from '../wire/shared-abort.js';
import { distinctTags } from '../wire/tags.js';
import { quote } from '../wire/text.js';
import { TokenEntity } from './token.entity.js';
import { LIMITED, type NewTokenRow, TokenRepository } from './token.repository.js';

const generateToken = () => `hf_${randomBytes(32).toString('base64url')}`;

const HASH_BYTES = 32;
const EXPIRY_CHECK_MS = 1000;

interface Lifetime {
  expiresAt: number;
  ended: AbortController;
}

/** API tokens. Only their hashes are stored; those in force are also in memory, so metrics work without a database. */
@Injectable()
export class TokensService implements OnModuleInit {
  private inForce = new Map<string, TokenEntity>();
  private readonly lifetimes = new Map<number, Lifetime>();
  readonly refresh: () => Promise<void>;

  constructor(
    private readonly repository: TokenRepository,
    access: AccessSyncService,
    private readonly database: DatabaseService,
    private readonly signals: SignalService,
    private readonly vault: VaultService,
    private readonly audit: AuditService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
    private readonly log: LogService,
    leases: LeaseService,
    background: BackgroundService,
  ) {
    this.refresh = access.registerCache('tokens', async () => {
      const tokens = await repository.findInForce();
      this.inForce = new Map(tokens.map((token) => [token.hash.subarray(-HASH_BYTES).toString('hex'), token]));
      for (const { id, expiresAt } of tokens)
        if (!this.lifetimes.has(id))
          this.lifetimes.set(id, { expiresAt: expiresAt?.getTime() ?? Infinity, ended: sharedAbort() });
      const ids = new Set(tokens.map(({ id }) => id));
      for (const [id, { ended }] of this.lifetimes) {
        if (ids.has(id)) continue;
        ended.abort();
        this.lifetimes.delete(id);
      }
    });
    background.every('Ending expired tokens', EXPIRY_CHECK_MS, () => {
      for (const [id, lifetime] of this.lifetimes) {
        if (this.isInForce(id)) continue;
        lifetime.ended.abort();
        // If it only looked expired because the clock was wrong, its later calls need a signal that has not aborted.
        lifetime.ended = sharedAbort();
      }
      return Promise.resolve();
    });
    leases.prune('tokens', async (transaction) => {
      const expired = [...this.lifetimes].filter(([, { expiresAt }]) => expiresAt <= clock.earliest());
      for (const step of chunksOf(expired))
        await repository.markExpired(
          transaction,
          step.map(([id]) => id),
        );
      return false;
    });
  }

  async onModuleInit(): Promise<void> {
    const { adminToken, dataDir } = this.settings;
    const file = adminTokenFile(dataDir);
    const token = adminToken ?? readOrCreateSecretFile(file, generateToken);
    await this.database.transaction(async (transaction) => {
      const source = adminToken ? 'environment' : 'file';
      const row = { ...this.rowOf('first-admin', 'admin', token), source, place: `${hostname()} ${dataDir}` } as const;
      // A new initial admin token replaces the one before it. The token in another replica's file is left alone.
      const hasEndedRestored = await this.repository.endRestored(transaction, row);
      const hasReplaced = await this.repository.deleteReplacedBy(transaction, row);
      await this.repository.insertIfNew(transaction, row);
      if (source === 'file') await this.repository.notePlace(transaction, row);
      if (hasReplaced || hasEndedRestored)
        await this.audit.record(transaction, HUB_ACTOR, {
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
    const found = this.inForce.get(this.vault.fingerprint(`token ${token}`));
    return found && this.isInForce(found.id) ? found : undefined;
  }

  withdrawalOf(id: number): AbortSignal {
    return this.lifetimes.get(id)?.ended.signal ?? AbortSignal.abort();
  }

  isInForce(id: number): boolean {
    const expiresAt = this.lifetimes.get(id)?.expiresAt ?? 0;
    return expiresAt === Infinity || expiresAt > this.clock.latest();
  }

  /** A token that has merely expired was not withdrawn, so what it published before still counts. */
  async wasWithdrawn(id: number): Promise<boolean> {
    if (this.lifetimes.has(id)) return false;
    const token = await this.repository.findById(id);
    return !token || (token.withdrawnAt !== null && token.withdrawnAt.getTime() !== token.expiresAt?.getTime());
  }

  publisherFor({ id, scope }: TokenEntity): Publisher {
    return {
      authorize: () => {
        if (!this.isInForce(id)) throw new AccessLost(TOKEN_INVALID);
        return writeAuthority({ kind: 'token', scope, tokenId: String(id) });
      },
    };
  }

  all(): TokenEntity[] {
    return [...this.inForce.values()].filter(({ id }) => this.isInForce(id));
  }

  async create(
    actor: Actor,
    name: string,
    scope: Scope,
    { tags, expiresInSeconds }: TokenLimits = {},
  ): Promise<NewTokenRow & { id: number; token: string }> {
    if (tags && scope === 'admin')
      throw Problem.invalid({
        field: 'tags',
        message: 'can limit only the scopes read and send; leave it out, or choose one of those',
      });
    if (tags?.length === 0)
      throw Problem.invalid({
        field: 'tags',
        message: 'must name at least one tag; leave it out for a token without that limit',
      });
    const token = generateToken();
    const expiresAt = expiresInSeconds === undefined ? null : this.clock.date(expiresInSeconds * 1000);
    const row = { ...this.rowOf(name, scope, token), tags: tags ? distinctTags(tags) : null, expiresAt };
    if (tags || expiresAt) row.hash = Buffer.concat([LIMITED, row.hash]);
    const limits = `${tags ? `, limited to the tags ${tags.join(' ')}` : ''}${expiresAt ? `, until ${expiresAt.toISOString()}` : ''}`;
    const id = await this.database.transaction(async (transaction) => {
      const id = await this.repository.insertIfNew(transaction, row);
      assert(id !== undefined);
      await this.audit.record(transaction, actor, {
        action: 'token.create',
        detail: `Token ${id}, ${quote(name)}, of scope ${scope}${limits}.`,
      });
      return id;
    });
    await this.signals.raise('tokens');
    return { ...row, id, token };
  }

  async withdraw(actor: Actor, id: string): Promise<void> {
    await this.database.transaction(async (transaction) => {
      const tokens = await this.repository.lockInForce(transaction);
      const token = tokens.find((each) => String(each.id) === id);
      if (!token) throw Problem.notFound(`token ${quote(id)}`, 'tokens');
      const lasting = tokens.filter(({ scope, expiresAt }) => scope === 'admin' && expiresAt === null);
      if (lasting.length === 1 && lasting[0] === token) {
        throw new Problem(
          409,
          'last_admin_token',
          'This is the only admin token that does not expire. Create another before withdrawing it.',
        );
      }
      // The record comes first, as a token may withdraw itself.
      await this.audit.record(transaction, actor, {
        action: 'token.withdraw',
        detail: `Token ${id}, ${quote(token.name)}.`,
      });
      await this.repository.withdraw(transaction, token.id, this.clock.date());
    });
    await this.signals.raise('tokens');
  }

  private rowOf(name: string, scope: Scope, token: string): NewTokenRow {
    const hash = Buffer.from(this.vault.fingerprint(`token ${token}`), 'hex');
    return { name, scope, hash, source: 'api', place: null, tags: null, expiresAt: null, createdAt: this.clock.date() };
  }
}
