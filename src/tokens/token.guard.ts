import { type CanActivate, type ExecutionContext, Injectable } from '@nestjs/common';
import type { FastifyRequest } from 'fastify';
import { AuditService, TOKEN_INVALID } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { DatabaseUnavailable } from '../database/errors.js';
import { accessOf, bearerOf } from '../http/access.decorators.js';
import { clientAddress } from '../http/client-address.js';
import { Problem } from '../http/problem.js';
import { SCOPES } from '../wire/api.js';
import { finishesWithin } from '../wire/async.js';
import { RateWindow } from '../wire/rates.js';
import { quote } from '../wire/text.js';
import type { TokenEntity } from './token.entity.js';
import { TokensService } from './tokens.service.js';

const METRICS_CONFIRM_MS = 3000;
const MAX_PROVEN_ADDRESSES = 10_000;

const invalidToken = () => new Problem(401, TOKEN_INVALID.reason, TOKEN_INVALID.detail);

@Injectable()
export class TokenGuard implements CanActivate {
  private readonly failures: RateWindow;
  /** Addresses that have shown the token from the environment, and so have no need to guess it. */
  private readonly proven = new Set<string>();

  constructor(
    private readonly access: AccessSyncService,
    private readonly tokens: TokensService,
    private readonly audit: AuditService,
    private readonly settings: HubSettings,
    clock: HubClock,
  ) {
    this.failures = new RateWindow(clock, settings.authFailuresPerMinute, 60_000);
  }

  async canActivate(context: ExecutionContext): Promise<boolean> {
    const request = context.switchToHttp().getRequest<FastifyRequest>();
    const needed = SCOPES.find((scope) => scope === accessOf(request));
    if (!needed) return true;

    const address = clientAddress(request.raw, this.settings.trustedProxies);
    const token = await this.authenticate(request, address);
    const { id, name, scope, tags, expiresAt } = token;
    const route = () => `${request.method} ${request.routeOptions.url ?? ''}`;
    if (SCOPES.indexOf(scope) < SCOPES.indexOf(needed)) {
      throw this.refuse(
        address,
        new Problem(
          403,
          'insufficient_scope',
          `${route()} needs a token of scope ${needed}, and ${quote(name)} has ${scope}.`,
        ),
      );
    }
    if (tags && request.routeOptions.config.tagLimit === undefined) {
      const detail = `${route()} concerns the whole hub, and ${quote(name)} is limited to tags. Use a token without tags.`;
      throw this.refuse(address, new Problem(403, 'limited_to_tags', detail));
    }
    const publisher = this.tokens.publisherFor(token);
    const reconfirm = async () => {
      await this.access.confirm();
      if (!this.tokens.isInForce(id)) throw this.refuse(address, invalidToken());
    };
    request.caller = {
      tokenId: id,
      name,
      scope,
      tags: tags ?? undefined,
      expiresAt,
      address,
      withdrawn: this.tokens.withdrawalOf(id),
      publisher,
      reconfirm,
    };
    return true;
  }

  private async authenticate(request: FastifyRequest, address: string): Promise<TokenEntity> {
    const presented = bearerOf(request.headers);
    if (!presented)
      throw this.refuse(address, new Problem(401, 'token_missing', 'Send the header "Authorization: Bearer TOKEN".'));

    const known = this.tokens.find(presented);
    if (known) await this.confirmTokens(request);
    const isStillKnown = known !== undefined && this.tokens.isInForce(known.id);
    // Another replica may have made the token a moment ago.
    if (!isStillKnown && this.failures.blockedForMs(address) === 0) await this.tokens.refresh();
    const token = isStillKnown ? known : this.tokens.find(presented);
    const blockedForMs = this.failures.blockedForMs(address);
    // A throttle has to hide whether a guess was right. Generated tokens cannot be guessed, so they bypass it,
    // and one broken client does not lock out its neighbours.
    if (token && (blockedForMs === 0 || token.source !== 'environment' || this.proven.has(address))) {
      if (token.source === 'environment' && this.proven.size < MAX_PROVEN_ADDRESSES) this.proven.add(address);
      return token;
    }
    if (blockedForMs > 0) {
      const retryAfterSeconds = Math.ceil(blockedForMs / 1000);
      const detail = `Too many wrong tokens came from this address. Try again in ${retryAfterSeconds} s.`;
      throw this.refuse(address, new Problem(429, 'too_many_failures', detail, { retryAfterSeconds }));
    }
    this.failures.count(address);
    throw this.refuse(address, invalidToken());
  }

  /** Metrics are needed most while the database is away, so for them alone the last known tokens will do. */
  private async confirmTokens({ routeOptions }: FastifyRequest): Promise<void> {
    if (routeOptions.url !== '/metrics') return this.access.confirm();
    try {
      await finishesWithin(METRICS_CONFIRM_MS, this.access.confirm());
    } catch (error) {
      if (!(error instanceof DatabaseUnavailable)) throw error;
    }
  }

  private refuse(address: string, problem: Problem): Problem {
    this.audit.refused({ action: 'api.call', reason: problem.code, detail: problem.message, address });
    return problem;
  }
}
