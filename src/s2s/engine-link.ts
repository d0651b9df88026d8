import pLimit from 'p-limit';
import type { HubClock } from '../config/hub-clock.js';
import { isUsable } from '../keys/keyring.service.js';
import type { FramedSocket } from '../links/framed-socket.js';
import type { Link, MessageOutcome, OutgoingMessage, PeerConnection } from '../links/link.js';
import type { LinksService } from '../links/links.service.js';
import type { Denial } from '../wire/authority.js';
import type { Cancel } from '../wire/clock.js';
import type { JsonObject } from '../wire/json-text.js';
import { type Admitted, keyRetired, mayConnectFrom } from './s2s-handshake.service.js';
import { type Answer, PendingRequests } from './pending-requests.js';
import { dialectOf, type S2sPeer } from './s2s-peer.js';
import type { S2sSettings } from './s2s.settings.js';
import { newHubFrameId } from './wire/addressing.js';
import { frameOf, HEALTH_CHECK, PUSH, UNANSWERED } from './wire/commands.js';
import { type Dialect, SPEC, TWCLONE } from './wire/dialects.js';
import { S2sError, type S2sErrorCode } from './wire/errors.js';
import type { Outgoing, Payload } from './wire/frames.js';

// A twclone engine takes whatever comes next as the answer to its first push, for which it waits three seconds.
const TWCLONE_BOOT_MS = 4000;

const CLOSING_CODES: Record<string, S2sErrorCode> = {
  peer_removed: 2010,
  peer_disabled: 2011,
  peer_revoked: 2011,
  key_retired: 2012,
};

/** The hub's side of an authenticated engine's connection: what it sends, and the answers that it waits for. */
export class EngineLink implements PeerConnection {
  readonly staysDuringPanic = true;
  readonly window: number;
  readonly dialect: Dialect;
  readonly isTwclone: boolean;
  readonly requests: PendingRequests;
  private link?: Link;
  private missedChecks = 0;
  private cancelCheck?: Cancel;
  private cancelKeyEnd?: Cancel;
  /** A twclone engine gets one request at a time, and none while it starts. */
  private readonly inTurn = pLimit(1);
  endBoot?: () => void;

  constructor(
    private readonly socket: FramedSocket,
    readonly admitted: Admitted,
    private readonly hub: { links: LinksService; settings: S2sSettings; clock: HubClock },
  ) {
    this.isTwclone = admitted.dialect === 'twclone';
    this.dialect = this.isTwclone ? TWCLONE : SPEC;
    this.window = this.isTwclone ? 1 : 16;
    this.requests = new PendingRequests(hub.clock);
  }

  get address(): string {
    return this.socket.address;
  }

  get provedAt(): number {
    return this.admitted.provedAt;
  }

  get hasHungUp(): boolean {
    return this.socket.hasHungUp;
  }

  open(): Promise<void> {
    const { links, clock } = this.hub;
    return links.open(this.admitted.peer, this, (link) => {
      this.link = link;
      if (!this.socket.isOpen) return this.stop();
      this.socket.write(this.admitted.welcome);
      if (this.isTwclone) {
        const booted = new AbortController();
        this.endBoot = () => booted.abort();
        void this.inTurn(() => clock.sleep(TWCLONE_BOOT_MS, booted.signal));
      }
      this.checkHealthLater();
    });
  }

  send(type: string, payload: Payload, ackOf?: string, written?: (taken: boolean) => void): string {
    const frame = Object.assign(this.newEnvelope(ackOf), { type, payload });
    this.socket.write(this.dialect.write(frame, this.admitted.key), written);
    return frame.id;
  }

  sendError(error: S2sError, ackOf?: string): void {
    this.socket.write(this.dialect.writeError(this.newEnvelope(ackOf), error, this.admitted.key));
  }

  async deliver(message: OutgoingMessage, sent: () => void): Promise<MessageOutcome | undefined> {
    const { type, payload } = frameOf(message);
    if (this.isTwclone && type !== HEALTH_CHECK)
      return {
        status: 'failed',
        error: `unsupported: a twclone engine does not act on ${message.type}, so it was not sent.`,
      };
    if (UNANSWERED.includes(type))
      return new Promise((resolve) =>
        this.send(type, payload, undefined, (taken) => resolve(taken ? { status: 'sent' } : undefined)),
      );

    const seconds = type === PUSH ? this.hub.settings.commandSeconds : this.hub.settings.replySeconds;
    const answer = await this.request(type, payload, seconds, sent);
    if (answer === 'closed') return undefined;
    if (answer === 'timeout')
      return {
        status: 'failed',
        error: `timeout: the engine did not answer within ${seconds} s, and may or may not have acted.`,
      };
    const reply = JSON.parse(answer.payload) as JsonObject;
    if (answer.isError)
      return { status: 'failed', reply: answer.payload, error: `The engine says: ${S2sError.from(reply).message}` };
    const isDeclined = reply.accepted === false || reply.ok === false;
    return isDeclined
      ? { status: 'failed', reply: answer.payload, error: 'The engine declined.' }
      : { status: 'acknowledged', reply: answer.payload };
  }

  /** Also schedules another check of the link for when its key expires. */
  whyProofFails(peer: S2sPeer): Denial | undefined {
    const { links, clock } = this.hub;
    const denial = this.whyKeyOrSettingsChanged(peer);
    const expiresAt = peer.keys.find(({ id }) => id === this.admitted.key.id)?.expiresAt;
    this.cancelKeyEnd?.();
    if (expiresAt && !denial)
      this.cancelKeyEnd = clock.after(expiresAt.getTime() - clock.steadyNow(), () => links.recheck(peer.id));
    return denial;
  }

  whyKeyOrSettingsChanged(peer: S2sPeer): Denial | undefined {
    const { key, dialect } = this.admitted;
    const stored = peer.keys.find(({ id }) => id === key.id);
    // An engine takes this refusal as final, so the check uses the steady clock, which ignores a recent jump.
    if (!stored || !isUsable(stored, this.hub.clock.steadyNow()))
      return { reason: 'key_retired', detail: keyRetired(key.id).message };
    if (dialectOf(peer) !== dialect || (this.isTwclone && !mayConnectFrom(peer, this.address)))
      return { reason: 'settings_changed', detail: "The peer's dialect or allowed addresses have changed." };
    return undefined;
  }

  /** Frames that were taken before are still answered. */
  async close(why: Denial): Promise<void> {
    this.socket.stopReading();
    this.socket.closedBecause ??= why;
    this.stop();
    // Without a link this runs inside the handshake, which is itself one of those frames.
    if (this.link) await this.socket.backpressure.empty();
    const code = CLOSING_CODES[why.reason];
    this.sendError(new S2sError(code ?? 'internal_error', why.detail, { reason: why.reason }));
    await this.socket.close(why);
  }

  stop(): void {
    this.cancelCheck?.();
    this.cancelKeyEnd?.();
    this.endBoot?.();
    this.requests.close();
    if (this.link) this.hub.links.closed(this.link, this.socket.closedBecause);
  }

  private newEnvelope(ackOf?: string): Omit<Outgoing, 'type' | 'payload'> {
    const { src, dst } = this.admitted.addressing;
    return { id: newHubFrameId(src), ts: this.hub.clock.seconds(), src, dst, ackOf };
  }

  private request(type: string, payload: string, seconds: number, sent?: () => void): Promise<Answer> {
    const ask = async (): Promise<Answer> => {
      if (!this.socket.isOpen || this.socket.closedBecause) return 'closed';
      const answer = this.requests.expect(this.send(type, payload), type, seconds * 1000);
      sent?.();
      return answer;
    };
    return this.isTwclone ? this.inTurn(ask) : ask();
  }

  private checkHealthLater(): void {
    this.cancelCheck = this.hub.clock.after(this.hub.settings.healthSeconds * 1000, () => void this.checkHealth());
  }

  /** Any answer shows that the engine is alive. A twclone engine is never dropped, as it would not come back. */
  private async checkHealth(): Promise<void> {
    const { links, settings } = this.hub;
    const answer = await this.request(HEALTH_CHECK, '{}', settings.replySeconds);
    if (answer === 'closed' || !this.link) return;
    const missedBefore = this.missedChecks;
    this.missedChecks = answer === 'timeout' ? missedBefore + 1 : 0;
    if (!this.isTwclone && this.missedChecks >= settings.maxMissedChecks) {
      return this.close({
        reason: 'health_timeout',
        detail: `The engine missed ${this.missedChecks} health checks in a row.`,
      });
    }
    const [wasUnstable, isUnstable] = [missedBefore > 0, this.missedChecks > 0];
    if (wasUnstable !== isUnstable) links.setStatus(this.link, isUnstable ? 'unstable' : 'online');
    this.checkHealthLater();
  }
}
