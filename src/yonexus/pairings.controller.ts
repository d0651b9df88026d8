import { Controller, Delete, Get, Param, Post, Query } from '@nestjs/common';
import { CalledBy, type Caller, Needs } from '../http/access.js';
import { Answers, document, oneOf, page, shape } from '../http/answers.js';
import { pageOf, PageQuery } from '../http/paging.js';
import { Problem } from '../http/problem.js';

import { Registry } from '../peers/registry.js';
import type { Page } from '../wire/api.js';
import { Pairings } from './pairings.js';
import { Trust } from './trust.js';
import { type ClientDocument, type PairingDocument, TRUST_STATES } from './wire/api.js';
import { fingerprintOf } from './wire/proof.js';
import { YONEXUS } from './yonexus-settings.js';

const PAIRING = document<PairingDocument>({
  peerId: shape.text,
  fingerprint: shape.text,
  expiresAt: shape.time,
  address: shape.text,
  notification: oneOf(['sending', 'sent', 'failed']),
  notificationError: shape.textOrNull,
  code: { ...shape.text, description: 'For admin tokens, and only once the code can be used.' },
});

const CLIENT = document<ClientDocument>({
  peerId: shape.text,
  state: oneOf(TRUST_STATES),
  fingerprint: shape.textOrNull,
  pairedAt: shape.timeOrNull,
});

@Controller('api/v1')
export class PairingsController {
  constructor(
    private readonly pairings: Pairings,
    private readonly trust: Trust,
    private readonly registry: Registry,
  ) {}

  @Get('pairings')
  @Needs('read', 'List pending Yonexus pairings; only an admin token sees their codes')
  @Answers(200, page(PAIRING))
  async list(@Query() query: PageQuery, @CalledBy() caller: Caller): Promise<Page<PairingDocument>> {
    const pending = (await this.pairings.pending()).filter(({ peerId }) => !this.registry.get(peerId)?.revoked);
    const shown = pending.map((pairing) => {
      const { peerId, publicKey, expiresAt, address, notification, notificationError } = pairing;
      const code = caller.scope === 'admin' && notification === 'sent' ? this.pairings.codeOf(pairing) : undefined;
      return {
        peerId,
        fingerprint: fingerprintOf(publicKey),
        expiresAt: expiresAt.toISOString(),
        address,
        notification,
        notificationError,
        code,
      };
    });
    return pageOf(shown, query, ({ peerId, expiresAt, fingerprint }) => `${peerId} ${expiresAt} ${fingerprint}`);
  }

  @Delete('pairings/:peerId')
  @Needs('admin', "End a client's pending pairings, and lift its cap on DMs")
  @Answers(204)
  async clear(@Param('peerId') peerId: string, @CalledBy() caller: Caller): Promise<void> {
    await this.registry.require(YONEXUS, peerId);
    await this.pairings.clear(caller, peerId, { unpair: false });
  }

  @Get('peers/:id/pairing')
  @Needs('read', "Show a Yonexus client's trust state")
  @Answers(200, CLIENT)
  async show(@Param('id') peerId: string): Promise<ClientDocument> {
    const { revoked } = await this.registry.require(YONEXUS, peerId);
    const record = await this.trust.of(peerId);
    const isPending = (await this.pairings.pending(peerId)).length > 0;
    const state = revoked ? 'revoked' : record ? 'paired' : isPending ? 'pending' : 'unpaired';
    return {
      peerId,
      state,
      fingerprint: record ? fingerprintOf(record.publicKey) : null,
      pairedAt: record?.pairedAt.toISOString() ?? null,
    };
  }

  @Post('peers/:id/reset')
  @Needs('admin', "Forget a Yonexus client's key and secret, so that it can pair again")
  @Answers(200, CLIENT)
  async reset(@Param('id') peerId: string, @CalledBy() caller: Caller): Promise<ClientDocument> {
    const { revoked } = await this.registry.require(YONEXUS, peerId);
    if (revoked) throw new Problem(409, 'peer_revoked', `The peer ${peerId} is revoked. Remove it and add it again.`);
    await this.pairings.clear(caller, peerId, { unpair: true });
    return this.show(peerId);
  }
}
