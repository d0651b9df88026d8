import { Controller, Get, HttpCode, Param, Post, Res } from '@nestjs/common';
import type { FastifyReply } from 'fastify';
import assert from 'node:assert';
import type { RefusalStage } from '../audit/audit.service.js';
import { HubSettings } from '../config/hub.settings.js';
import { AdmissionService } from '../enrolments/admission.service.js';
import { bearerOf, Public } from '../http/access.decorators.js';
import { parseBody, readBodyText } from '../http/body.js';
import { clientAddress } from '../http/client-address.js';
import { HttpServer } from '../http/http-server.js';
import { endOfWait, waitSecondsOf } from '../http/long-poll.js';
import { Problem } from '../http/problem.js';
import { requireValid } from '../http/validation.pipe.js';
import { PANIC, PanicService } from '../peers/panic.service.js';
import { whyUntrusted } from '../peers/peer.js';
import { RefusalStreaksService } from '../peers/refusal-streaks.service.js';
import type { KeySecret } from '../wire/api.js';
import { AccessLost, assertMayPublish } from '../wire/authority.js';
import { Tally } from '../wire/collections.js';
import { memberOf, RawJson } from '../wire/json-text.js';
import { HttpInboxService } from './http-inbox.service.js';
import { HttpIngestService } from './http-ingest.service.js';
import { type HttpCaller, HttpPeerAuthService, problemOf } from './http-peer-auth.service.js';
import { ONLINE_SECONDS } from './http-peers.driver.js';
import { EnrolDto, PeerAnswerDto } from './http-peers.dto.js';
import { HTTP, HttpPeersSettings } from './http-peers.settings.js';
import type { PeerMessage, PublishedEvent } from './wire/api.js';
import { type PostedEvent, readEvents } from './wire/events.js';

/** The `http` protocol. A body is read only once its sender has shown a secret or an enrolment key. */
@Controller('peer/v1')
export class HttpPeersController {
  private readonly underWay = new Tally();

  constructor(
    private readonly auth: HttpPeerAuthService,
    private readonly admission: AdmissionService,
    private readonly ingest: HttpIngestService,
    private readonly streaks: RefusalStreaksService,
    private readonly inbox: HttpInboxService,
    private readonly panic: PanicService,
    private readonly server: HttpServer,
    private readonly settings: HttpPeersSettings,
    private readonly hubSettings: HubSettings,
  ) {}

  @Post('enrol')
  @Public('peer')
  async enrol(@Res({ passthrough: true }) reply: FastifyReply): Promise<KeySecret> {
    const { bearer: key, address } = this.credentialsOf(reply);
    await this.admission.requireKey(HTTP, key, address);
    const { id } = requireValid(EnrolDto, parseBody(await this.bodyOf(reply)));
    await this.panic.refresh();
    if (this.panic.active) throw new AccessLost(PANIC);
    return this.admission.admit({
      protocol: HTTP,
      key,
      id,
      address,
      grant: (_, sharedKey) => {
        assert(sharedKey);
        return Promise.resolve({ id, secret: sharedKey.secret });
      },
    });
  }

  @Post('events')
  @Public('peer')
  async publish(@Res({ passthrough: true }) reply: FastifyReply): Promise<Buffer> {
    const items = await this.asPeer(reply, 'publish', async (caller) => {
      const text = await this.bodyOf(reply);
      const { events, faults } = readEvents(parseBody(text), text);
      if (faults.length > 0) throw Problem.invalid(...faults);
      return this.store(caller, events);
    });
    void reply.type('application/json; charset=utf-8');
    return Buffer.from(JSON.stringify({ items }));
  }

  @Get('messages')
  @Public('peer')
  async messages(@Res({ passthrough: true }) reply: FastifyReply): Promise<{ items: PeerMessage[] }> {
    const due = await this.asPeer(reply, 'read', async (caller) => {
      const waitSeconds = waitSecondsOf(reply.request, ONLINE_SECONDS) ?? 0;
      const taken = await this.inbox.take(caller, waitSeconds, endOfWait(reply, this.server));
      if (waitSeconds > 0 && !this.server.draining.aborted) await this.auth.seen(caller.peer);
      return taken;
    });
    return { items: due.map(({ id, type, payload }) => ({ id, type, payload: new RawJson(payload) })) };
  }

  @Post('messages/:id/ack')
  @Public('peer')
  @HttpCode(200)
  async acknowledge(@Param('id') id: string, @Res({ passthrough: true }) reply: FastifyReply): Promise<{ id: string }> {
    await this.asPeer(reply, 'read', async (caller) => {
      const text = (await this.bodyOf(reply)).trim() || '{}';
      const { error } = requireValid(PeerAnswerDto, parseBody(text));
      await this.inbox.acknowledge(caller, id, memberOf(text, 'reply')?.text, error ?? undefined);
    });
    return { id };
  }

  private async store(caller: HttpCaller, events: PostedEvent[]): Promise<PublishedEvent[]> {
    const publisher = this.auth.publisherFor(caller);
    // A peer's trust may have been raised on another replica a moment ago.
    if (whyUntrusted(caller.peer)) await this.auth.confirm(caller);
    const items = await this.ingest.publish({ peer: caller.peer, publisher, events });
    if (items.every(({ duplicate }) => duplicate)) {
      await this.auth.confirm(caller);
      assertMayPublish(publisher);
    }
    return items;
  }

  /** Authenticates the request, counts it against its peer, and audits its refusal. */
  private async asPeer<Result>(
    reply: FastifyReply,
    stage: RefusalStage,
    work: (caller: HttpCaller) => Promise<Result>,
  ): Promise<Result> {
    const { bearer, address } = this.credentialsOf(reply);
    const caller = await this.auth.authenticate(bearer, address);
    const { maxRequests } = this.settings;
    const uncount = this.underWay.add(caller.peer.identity);
    try {
      if (this.underWay.of(caller.peer.identity) > maxRequests)
        throw new Problem(
          429,
          'too_many_requests',
          `This peer has ${maxRequests} requests under way. Make fewer at once, or post batches.`,
          { retryAfterSeconds: 1 },
        );
      const result = await work(caller);
      this.streaks.accepted(caller.peer, stage);
      return result;
    } catch (error) {
      const problem = error instanceof AccessLost ? problemOf(error.denial) : error;
      throw problem instanceof Problem ? this.auth.refuse(caller, problem, stage) : problem;
    } finally {
      uncount();
    }
  }

  private credentialsOf(reply: FastifyReply): { bearer: string; address: string } {
    const { raw, headers } = reply.header('cache-control', 'no-store').request;
    const address = clientAddress(raw, this.hubSettings.trustedProxies);
    const bearer = bearerOf(headers);
    if (bearer) return { bearer, address };
    throw this.auth.refuse(
      { address },
      new Problem(401, 'key_missing', 'Send the header "Authorization: Bearer SECRET".'),
    );
  }

  private bodyOf({ request }: FastifyReply): Promise<string> {
    return readBodyText(request.raw, {
      maxBytes: this.settings.maxBodyBytes,
      timeoutMs: this.hubSettings.requestTimeoutSeconds * 1000,
    });
  }
}
