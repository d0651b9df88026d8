import { Injectable } from '@nestjs/common';
import type { Actor } from '../audit/audit.service.js';
import { HUB_PROTOCOL, whyNoPeer } from '../events/event-filter.js';
import { filterOf } from '../events/follower.entity.js';
import { Followers } from '../events/followers.js';
import { Problem } from '../http/problem.js';
import { MessagesService } from '../messages/messages.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import type { Peer } from '../peers/peer.js';
import type { Messaging } from '../peers/protocol-drivers.service.js';
import type { NewRoute } from '../wire/api.js';
import { RouteDeliveryService } from './route-delivery.service.js';
import { mayReturn } from './route-messages.service.js';
import { RouteEntity, targetOf } from './route.entity.js';

/** A type that the target's protocol can never carry is refused now, and not for each event. */
function checkType(messaging: Messaging, target: Peer, type: string | undefined): void {
  try {
    if (type !== undefined) messaging.check(target, { type, payload: '{}' });
  } catch (error) {
    if (!(error instanceof Problem)) throw error;
    const fault = error.extra.errors?.find(({ field }) => field === 'type');
    if (fault) throw Problem.invalid({ ...fault, field: 'to.type' });
  }
}

/** What an admin does with routes. */
@Injectable()
export class RoutesService {
  readonly followers: Followers<RouteEntity>;

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly messages: MessagesService,
    delivery: RouteDeliveryService,
    statusWarnings: WarningsService,
  ) {
    this.followers = delivery.followers;
    statusWarnings.register('route_broken', async () =>
      (await this.followers.all()).flatMap((route) => {
        const warning = route.enabled && this.warningFor(route);
        return warning
          ? { subject: `route ${route.id}`, message: `The route ${route.id} passes nothing on. ${warning}` }
          : [];
      }),
    );
  }

  warningFor(route: RouteEntity): string | undefined {
    const { peer, tag } = targetOf(route);
    return whyNoPeer(this.registry, { peer, tag }) ?? whyNoPeer(this.registry, filterOf(route));
  }

  async create(actor: Actor, { from, to }: NewRoute): Promise<RouteEntity> {
    const { peer = null, tag = null, type = null, addressed = false, withSender = false } = to;
    if ((peer === null) === (tag === null))
      throw Problem.invalid({ field: 'to.peer', message: 'or to.tag is required, and not both' });
    await this.registry.refresh();
    if (peer !== null) this.checkTarget(peer, { from, to });
    const sender = this.registry.get(from.peer ?? '');
    if (sender && ![sender.protocol, HUB_PROTOCOL].includes(from.protocol ?? sender.protocol))
      throw Problem.invalid({
        field: 'from.protocol',
        message: `would match nothing, as ${sender.id} speaks ${sender.protocol}`,
      });
    return this.followers.create(actor, ['from', from], `to ${peer ?? `the tag ${tag ?? ''}`}`, () => ({
      toPeer: peer,
      toTag: tag,
      toType: type,
      addressed,
      withSender,
    }));
  }

  private checkTarget(id: string, { from, to }: NewRoute): void {
    const target = this.registry.get(id);
    if (!target) throw Problem.invalid({ field: 'to.peer', message: 'must be a peer that exists' });
    checkType(this.messages.messagingOf(target), target, to.type);
    if (from.peer === id && !mayReturn(from, to.type))
      throw Problem.invalid({
        field: 'to.peer',
        message: 'is also the sender, which would be a loop; give from.type, and a different to.type',
      });
  }
}
