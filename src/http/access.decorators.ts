import { applyDecorators, createParamDecorator, type ExecutionContext } from '@nestjs/common';
import { RouteConfig } from '@nestjs/platform-fastify';
import { ApiBearerAuth, ApiExcludeEndpoint, ApiExtension, ApiOperation } from '@nestjs/swagger';
import type { FastifyRequest } from 'fastify';
import type { Scope } from '../wire/api.js';
import type { Publisher } from '../wire/authority.js';
import type { TagLimit } from '../wire/tags.js';
import { ApiProblemResponse } from './swagger.decorators.js';

/**
 * Who may call a route: holders of a token of that scope, or anyone. Of the routes without a token,
 * `peer` ones are on the peers' listener, `page` ones on the admin listener, and `health` ones on both.
 */
export type Access = Scope | 'peer' | 'page' | 'health';

/** Who made an API call. */
export interface Caller {
  tokenId: number;
  name: string;
  scope: Scope;
  /** Set for a token that is limited to tags. */
  tags: TagLimit;
  expiresAt: Date | null;
  address: string;
  /** Aborts when the token is withdrawn or expires. */
  withdrawn: AbortSignal;
  publisher: Publisher;
  /** Throws if the token has been withdrawn since the call was let in. */
  reconfirm(): Promise<void>;
}

declare module 'fastify' {
  interface FastifyContextConfig {
    access?: Access;
    sharesConnections?: boolean;
    tagLimit?: string;
  }
  interface FastifyRequest {
    caller?: Caller;
    /** The body as it was written, for routes that keep part of it as text. */
    bodyText?: string;
    /** A route that is about to wait calls this, so that it holds up none of its token's other calls. */
    releaseCallSlot?: () => void;
  }
}

/** A route that is not marked needs an admin token. */
export const accessOf = (request: FastifyRequest): Access => request.routeOptions.config.access ?? 'admin';

export interface RouteTerms {
  /** Its concurrent calls share database connections, so a token may make many at once. */
  sharesConnections?: boolean;
  /** How it limits a token that has tags, in a sentence. Without this, such a token is refused. */
  tagLimit?: string;
}

export const OWN_PEERS = "A peer that has none of the token's tags is a 404.";

export function RequireScope(
  scope: Scope,
  summary: string,
  { sharesConnections = false, tagLimit }: RouteTerms = {},
): MethodDecorator {
  const forTags = scope === 'admin' ? '' : ` For a token with tags: ${tagLimit ?? 'The answer is 403.'}`;
  return applyDecorators(
    RouteConfig({ access: scope, sharesConnections, tagLimit }),
    ApiBearerAuth(),
    ApiExtension('x-scope', scope),
    ApiOperation({
      summary,
      description: `Needs a token of scope \`${scope}\`${scope === 'admin' ? '' : ' or above'}.${forTags}`,
    }),
    ApiProblemResponse(),
  );
}

export const Public = (access: Exclude<Access, Scope>): MethodDecorator =>
  applyDecorators(RouteConfig({ access }), ApiExcludeEndpoint());

export const CurrentCaller = createParamDecorator(
  (_: unknown, context: ExecutionContext) => context.switchToHttp().getRequest<FastifyRequest>().caller,
);

export const bearerOf = ({ authorization = '' }: { authorization?: string }): string | undefined =>
  /^Bearer\s+(\S+)$/i.exec(authorization)?.[1];
