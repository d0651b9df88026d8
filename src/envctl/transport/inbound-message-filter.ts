import type { Denial } from '../../wire/authority.js';
import { TokenBucket } from '../../wire/rates.js';
import { quote } from '../../wire/text.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { type Envelope, whyUnproven } from '../wire/envelope.js';
import { isMessageType } from '../wire/messages.js';
import { hubLimitOf, TypeBuckets } from './limits.js';

const DROPS_REMEMBERED_MS = 60_000;
const NEARBY_NONCES = 16n;

interface Drop extends Denial {
  /** Whether the peer is told with a `reject`. */
  isAnswered?: boolean;
}

/** The checks on each message of one connection: proof, nonce, size and rate. */
export class InboundMessageFilter {
  private lastNonce = 0n;
  private readonly bucket: TokenBucket;
  private readonly byType: TypeBuckets;
  /** Limits the `reject` answers, so that a flood of bad messages does not cause a flood of answers. */
  private readonly answers: TokenBucket;
  private readonly racedJoins: TokenBucket;
  private drops = 0;
  private droppedAt = 0;

  constructor(
    private readonly key: string,
    private readonly context: EnvctlSessionContext,
  ) {
    const { settings, clock } = context;
    this.bucket = new TokenBucket(settings.peerPerSecond, 2 * settings.peerPerSecond, clock);
    this.answers = new TokenBucket(1, 1, clock);
    this.racedJoins = new TokenBucket(1, 3, clock);
    this.byType = new TypeBuckets((type) => settings.typeLimits?.get(type) ?? hubLimitOf(type), clock);
  }

  get isFlooding(): boolean {
    return this.drops > this.context.settings.maxDrops;
  }

  whyDropped(envelope: Envelope, bytes: number, isStranger: boolean): Drop | undefined {
    const why = this.fault(envelope, bytes, isStranger);
    const now = this.context.clock.elapsed();
    // An honest daemon can send a stray bad signature or nonce, but never more than `maxDrops` in a row.
    if (!why || now - this.droppedAt > DROPS_REMEMBERED_MS) this.drops = 0;
    if (why) {
      this.drops++;
      this.droppedAt = now;
    }
    return why;
  }

  /**
   * A daemon signs one copy of a broadcast for all its connections at once, so the nonce that it writes is often not the
   * one that it signed. It sends a `chain_request` only once, and its join fails if that is dropped.
   */
  private isRacedJoin(envelope: Envelope): boolean {
    if (envelope.type !== 'chain_request' || !this.racedJoins.take()) return false;
    for (let nonce = envelope.nonce - NEARBY_NONCES; nonce <= envelope.nonce + NEARBY_NONCES; nonce++)
      if (nonce > this.lastNonce && !whyUnproven({ ...envelope, nonce }, this.key)) return true;
    return false;
  }

  private fault(envelope: Envelope, bytes: number, isStranger: boolean): Drop | undefined {
    const { type, nonce } = envelope;
    const dropped = (reason: string, cause: string) => ({
      reason,
      detail: `A message of type ${quote(type)} was dropped: ${cause}.`,
    });
    const unproven = whyUnproven(envelope, this.key);
    if (unproven && (isStranger || !this.isRacedJoin(envelope)))
      return dropped('bad_signature', `it is not signed by the connection's key (${unproven})`);
    if (nonce <= this.lastNonce) return dropped('replay', 'its nonce is not above the last one');
    this.lastNonce = nonce;
    const { maxBytes } = this.byType.limitOf(type);
    if (bytes > maxBytes) return dropped('too_large', `it is over ${maxBytes} bytes`);
    const { peers, strangers } = this.context.rateLimits;
    const isWithinRates =
      this.bucket.take() &&
      (isStranger ? strangers : peers).take() &&
      (!isMessageType(type) || this.byType.of(type).take());
    if (isWithinRates) return undefined;
    const isAnswered = type !== 'reject' && this.answers.take();
    return { ...dropped('rate_limited', 'messages come too fast'), isAnswered };
  }
}
