import { Injectable } from '@nestjs/common';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { PanicService } from '../peers/panic.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { PeerViewService } from '../peers/peer-view.service.js';
import { PresenceService } from '../peers/presence.service.js';
import { ProtocolDriversService } from '../peers/protocol-drivers.service.js';
import { PEER_STATUSES, type StatusDocument } from '../wire/api.js';
import { coalesce } from '../wire/async.js';

const PANIC = 'Panic mode is on, so no protocol takes or sends messages. To end it: handfast panic off';

/** How the peers are doing as a whole. */
@Injectable()
export class PeerHealthService {
  /** Concurrent callers within one `status` request or metrics scrape share one computation. */
  private readonly census = coalesce(async () => {
    await this.registry.refresh();
    return this.presence.of(this.registry.all());
  });

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly presence: PresenceService,
    views: PeerViewService,
    drivers: ProtocolDriversService,
    panic: PanicService,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    warnings.register('panic', () => (panic.active ? [PANIC] : []));
    warnings.register('peer_refused', async () =>
      (await this.census()).flatMap(({ id, refusal }) => (refusal ? { subject: `peer ${id}`, message: refusal } : [])),
    );
    warnings.register('peer_attention', async () =>
      (await this.census()).flatMap((peer) =>
        views.warningsFor(peer).map((message) => ({ subject: `peer ${peer.id}`, message })),
      ),
    );
    metrics.gauge('peers', 'Registered peers.', ['protocol', 'status'], async () => {
      const peers = await this.census();
      return drivers
        .all()
        .flatMap(({ protocol }) =>
          PEER_STATUSES.map((status): [Record<string, string>, number] => [
            { protocol, status },
            peers.filter((peer) => peer.protocol === protocol && peer.status === status).length,
          ]),
        );
    });
  }

  async counts(): Promise<StatusDocument['peers']> {
    const peers = await this.census();
    const counts = { total: peers.length, online: 0, unstable: 0, offline: 0 };
    for (const { status } of peers) counts[status]++;
    return counts;
  }
}
