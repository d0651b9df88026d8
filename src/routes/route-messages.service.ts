import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import { AuthorityService } from '../events/authority.service.js';
import type { StoredEvent } from '../events/event.entity.js';
import { filterOf } from '../events/follower.entity.js';
import { PackedMetaService } from '../events/packed-meta.service.js';
import { Problem } from '../http/problem.js';
import { whyTooLarge } from '../messages/fan-out.js';
import type { NewMessageRow } from '../messages/message-intake.repository.js';
import { MessagesService } from '../messages/messages.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { Peer } from '../peers/peer.js';
import type { EventFilter } from '../wire/api.js';
import { memberOf } from '../wire/json-text.js';
import { asObject, splitAddress, withSender } from './route-payload.js';
import type { RouteEntity } from './route.entity.js';

/** `revocation` says why its publisher no longer counts. */
export type JudgedEvent = StoredEvent & { revocation?: string };

/** A message may go back to its sender only as a type that the route does not match, or an echo would go round for ever. */
export const mayReturn = ({ type, typePrefix }: EventFilter, toType: string | null | undefined): boolean =>
  Boolean(toType) &&
  ((type !== undefined && toType !== type) || (typePrefix !== undefined && !toType?.startsWith(typePrefix)));

/** Decides which messages a route makes of an event. One that cannot be delivered has an `error`, and is stored as failed. */
@Injectable()
export class RouteMessagesService {
  constructor(
    private readonly registry: PeerRegistryService,
    private readonly messages: MessagesService,
    private readonly authority: AuthorityService,
    private readonly packedMeta: PackedMetaService,
    private readonly settings: HubSettings,
    private readonly clock: HubClock,
  ) {}

  messagesFor(route: RouteEntity, event: JudgedEvent): NewMessageRow[] {
    const isEcho = route.toPeer !== null && event.peerId === route.toPeer && !mayReturn(filterOf(route), route.toType);
    if (isEcho || this.isOwnMessage(event)) return [];
    const fail = (error: string) => [{ ...this.rowFor(route, event, undefined), error }];
    const address = route.addressed ? splitAddress(event.payload) : undefined;
    if (route.addressed && !address)
      return fail('The route is addressed, and the payload is not text of the form PEER::REST.');
    const misaddressed = address && this.whyNotCovered(route, address.peerId, event.peerId);
    if (misaddressed) return fail(misaddressed);

    const content = address?.payload ?? event.payload;
    const payload = route.withSender ? withSender(content, event.peerId) : content;
    const only = address?.peerId ?? route.toPeer;
    if (only !== null) {
      const target = this.registry.get(only);
      return target ? [this.messageTo(target, route, event, payload)] : fail(`The peer ${only} was removed.`);
    }
    const members = this.registry
      .withTag(route.toTag ?? '')
      .filter(({ id, revoked }) => id !== event.peerId && !revoked);
    const excess = whyTooLarge([{ count: members.length, payload }]);
    return excess ? fail(`It ${excess}.`) : members.map((member) => this.messageTo(member, route, event, payload));
  }

  private whyNotCovered({ toPeer, toTag }: RouteEntity, addressee: string, sender: string | null): string | undefined {
    if (toTag === null)
      return addressee === toPeer
        ? undefined
        : `It is addressed to ${addressee}, and the route leads only to ${toPeer ?? ''}.`;
    if (addressee === sender) return 'It is addressed to its own sender, whom a route to a tag leaves out.';
    return this.registry.get(addressee)?.tags.includes(toTag)
      ? undefined
      : `It is addressed to ${addressee}, and no peer of that id has the tag ${toTag}.`;
  }

  private rowFor(route: RouteEntity, event: StoredEvent, target: Peer | undefined): NewMessageRow {
    return {
      id: randomUUID(),
      peerId: target?.identity ?? null,
      type: route.toType ?? event.type,
      payload: event.payload,
      expiresAt: this.clock.date(this.settings.messageExpirySeconds * 1000),
      routeId: route.id,
      eventSeq: event.seq,
      authority: event.authority,
      publisherId: event.peerId,
    };
  }

  private messageTo(target: Peer, route: RouteEntity, event: JudgedEvent, payload: string): NewMessageRow {
    const message = this.rowFor(route, event, target);
    if (target.revoked) return { ...message, error: `The peer ${target.id} was revoked.` };
    try {
      const messaging = this.messages.messagingOf(target);
      message.payload = messaging.needsObject ? asObject(payload) : payload;
      message.error = this.whyForbidden(route, event, messaging.isControl?.(message.type) ?? false);
      if (message.error === undefined) messaging.check(target, message);
      return message;
    } catch (error) {
      if (!(error instanceof Problem)) throw error;
      return { ...message, payload, error: `${target.protocol} cannot carry it: ${error.message}` };
    }
  }

  private whyForbidden({ toType }: RouteEntity, event: JudgedEvent, isControl: boolean): string | undefined {
    if (isControl && toType === null)
      return `${event.type} is a control operation, which a route emits only if its to.type names it.`;
    return event.revocation ?? this.authority.whyInsufficient(event, isControl);
  }

  /** A message to a federation peer is itself an event, which the route that made it might match again. */
  private isOwnMessage(event: StoredEvent): boolean {
    return event.peerId === null && memberOf(this.packedMeta.jsonOf(event), 'audience') !== undefined;
  }
}
