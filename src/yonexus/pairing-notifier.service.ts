import { Injectable, type OnModuleDestroy } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { RateLimitService } from '../peers/rate-limit.service.js';
import { RateWindow } from '../wire/rates.js';
import { sha256 } from '../wire/secrets.js';
import { sharedAbort } from '../wire/shared-abort.js';
import { DiscordService, DmFailed } from './discord.service.js';
import type { PairingEntity } from './pairing.entity.js';
import { fingerprintOf } from './wire/proof.js';
import { YonexusSettings } from './yonexus.settings.js';

const HOUR_MS = 3_600_000;

/** In a code block, so that nothing in an identifier is read as formatting. */
function dmText({ peerId, publicKey, expiresAt, address }: PairingEntity, code: string): string {
  return [
    'Yonexus pairing request',
    '```',
    `identifier: ${peerId}`,
    `pairingCode: ${code}`,
    `expiresAt: ${Math.floor(expiresAt.getTime() / 1000)} (${expiresAt.toISOString()})`,
    `fingerprint: ${fingerprintOf(publicKey)}`,
    `address: ${address}`,
    '```',
    'Pass the code on only if the client shows this fingerprint.',
  ].join('\n');
}

/** Gets a pairing code to the admin by DM, within caps, since anyone who knows an identifier can ask for one. */
@Injectable()
export class PairingNotifierService implements OnModuleDestroy {
  private readonly failures: RateWindow;
  private readonly stop = sharedAbort();

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly discord: DiscordService,
    private readonly rateLimits: RateLimitService,
    private readonly settings: YonexusSettings,
    clock: HubClock,
  ) {
    // Discord bans an address that keeps sending requests which fail.
    this.failures = new RateWindow(clock, settings.failuresPerMinute, 60_000);
  }

  /** Says why the DM was not delivered, if it was not. */
  async notify(pairing: PairingEntity, code: string): Promise<string | undefined> {
    const { peerId } = pairing;
    if (this.failures.blockedForMs(this.capOf(peerId)) > 0)
      return 'Many Discord DMs have just failed, so the hub sends none for a minute.';
    const caps = [
      {
        key: this.capOf(peerId),
        cost: 1,
        limit: this.settings.dmsPerClient,
        whose: `for this client. To reset it: handfast pairings clear ${peerId}`,
      },
      { key: 'yonexus all dms', cost: 1, limit: this.settings.dmsPerHub, whose: 'for the whole hub.' },
    ];
    const spent = await this.rateLimits.chargeOrFindExceeded(HOUR_MS, caps);
    if (spent) return `The cap of ${spent.limit} DMs an hour is reached ${spent.whose}`;
    try {
      await this.discord.send(
        dmText(pairing, code),
        sha256(pairing.sealedCode).toString('hex', 0, 12),
        this.stop.signal,
      );
      return undefined;
    } catch (error) {
      this.failures.count(this.capOf(peerId));
      await this.rateLimits.giveBack(caps);
      if (error instanceof DmFailed) return error.message;
      throw error;
    }
  }

  liftCap(peerId: string): Promise<void> {
    return this.rateLimits.clear(this.capOf(peerId));
  }

  private capOf(peerId: string): string {
    return `yonexus dms ${this.registry.get(peerId)?.identity ?? peerId}`;
  }

  onModuleDestroy(): void {
    this.stop.abort();
  }
}
