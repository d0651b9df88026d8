import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { AccessSyncService } from '../database/access-sync.service.js';
import { isUsable, type SharedKey } from '../keys/keyring.service.js';
import { CLOCK_WENT_BACK, NoncesService } from '../nonces/nonces.service.js';
import { PanicService, PANIC } from '../peers/panic.service.js';
import { whyBarred } from '../peers/peer.js';
import { type HeldKey, PeerRegistryService } from '../peers/peer-registry.service.js';
import { isLoopback, Networks } from '../wire/networks.js';
import { sameSecret } from '../wire/secrets.js';
import { isName, quote } from '../wire/text.js';
import { keyMixUp } from './key-mix-up.js';
import { dialectOf, type S2sPeer, type S2sPeerSettings } from './s2s-peer.js';
import { S2S, S2sSettings } from './s2s.settings.js';
import { type Addressing, addressingFor } from './wire/addressing.js';
import { signAsTwclone, TWCLONE } from './wire/dialects.js';
import { checkTime, S2sError } from './wire/errors.js';
import { type Body, type DialectName, hmacOf, readEnvelope, type SigningKey } from './wire/frames.js';
import { helloHmac, readHello, secretBytes, writeUnsigned } from './wire/hello.js';

// These bound the hashing that a stranger's hello can cause. The real engine's has about 200 characters.
const MAX_TRACED_HELLO_LENGTH = 512;
const MAX_TRACED_KEYS = 200;

/** What a handshake has found out so far. This decides which peer a refusal is recorded for, and how it is worded. */
export interface HandshakeState {
  address: string;
  /** For the hub's own frames. */
  addressing: Addressing;
  dialect?: DialectName;
  peer?: S2sPeer;
  /** Set once a twclone hello has verified under it. */
  key?: SigningKey;
  /** Once this is set, the same hello would be refused as a replay. */
  mayHaveUsedNonce?: boolean;
}

export interface Admitted extends Required<Omit<HandshakeState, 'mayHaveUsedNonce'>> {
  nonceScope: string;
  /** The hello's time, in seconds. */
  provedAt: number;
  /** The frame that answers the hello. */
  welcome: string;
}

export const keyRetired = (id: string): S2sError =>
  new S2sError(2012, `Key ${id} is no longer valid. Give the engine the current one.`);

function checkNotBarred(peer: S2sPeer): void {
  const barred = whyBarred(peer);
  if (barred) throw new S2sError(2011, barred.detail, { reason: barred.reason });
}

export const mayConnectFrom = ({ settings: { host = '', allowedAddresses = [] } }: S2sPeer, address: string): boolean =>
  isLoopback(address) || new Networks([host, ...allowedAddresses]).includes(address);

const signingKey = ({ id, secret }: SharedKey): SigningKey => ({ id, bytes: secretBytes(secret) ?? Buffer.alloc(0) });

/** The first frame decides the dialect, and neither ever falls back to the other. */
@Injectable()
export class S2sHandshakeService {
  private readonly s2sPeers: ReadonlySet<string>;
  private readonly twclonePeers: ReadonlySet<string>;

  constructor(
    private readonly access: AccessSyncService,
    private readonly registry: PeerRegistryService,
    private readonly nonces: NoncesService,
    private readonly panic: PanicService,
    private readonly settings: S2sSettings,
    private readonly clock: HubClock,
  ) {
    this.s2sPeers = registry.follow(S2S, () => true);
    this.twclonePeers = registry.follow<S2sPeerSettings>(S2S, (peer) => dialectOf(peer) === 'twclone');
  }

  /** Throws an `S2sError` for a caller that is refused. */
  async admit(body: Body, caller: HandshakeState): Promise<Admitted> {
    const { type } = body.fields;
    if (type !== 's2s.health.hello') caller.addressing = addressingFor(body.fields);
    if (type !== 's2s.hello' && type !== 's2s.health.hello')
      throw new S2sError(2013, 'The first frame must be s2s.hello.');
    if (type === 's2s.health.hello') caller.dialect = 'twclone';
    // Engines take most refusals as final, so none may rest on outdated knowledge.
    await this.access.confirm();
    return type === 's2s.hello' ? this.admitSpec(body, caller) : this.admitTwclone(body, caller);
  }

  private async admitSpec(body: Body, caller: HandshakeState): Promise<Admitted> {
    const hello = readHello(body);
    const { peerId, keyId, nonce } = hello;
    const find = () => this.registry.of<S2sPeerSettings>(S2S, peerId);
    // The key may be as new as the peer.
    const peer = (caller.peer =
      (await this.registry.lookUp(() => (find()?.keys.some(({ id }) => id === keyId) ? find() : undefined))) ?? find());
    if (!peer)
      throw new S2sError(
        2010,
        `${quote(peerId)} is not an S2S peer. Add it with: handfast peers add ID --protocol s2s`,
      );
    checkNotBarred(peer);
    if (dialectOf(peer) !== 'spec')
      throw new S2sError(2013, `The peer ${peerId} is set to the twclone dialect.`, { reason: 'wrong_dialect' });
    const stored = peer.keys.find(({ id }) => id === keyId);
    if (stored) this.checkUsable(stored);
    const key = stored && signingKey(stored);
    if (!stored || !key || !sameSecret(hello.hmac, helloHmac(hello, key.bytes))) {
      const signer = peer.keys.find((other) => sameSecret(hello.hmac, helloHmac(hello, signingKey(other).bytes)));
      if (signer) throw keyMixUp('spec', keyId, signer, peer.keys);
      throw new S2sError(
        2014,
        "The HMAC does not match. Check the key's id, and that its secret is decoded from base64 before use.",
      );
    }
    if (this.panic.active)
      throw new S2sError('internal_error', PANIC.detail, { reason: PANIC.reason, retryable: true });
    await this.checkFresh(caller, stored, nonce, hello.ts);

    const ts = this.clock.seconds();
    const payload = { status: 'ok', peer_id: peerId, nonce_echo: nonce, hmac: helloHmac({ ...hello, ts }, key.bytes) };
    const welcome = writeUnsigned(
      's2s.hello_ack',
      caller.addressing,
      ts,
      payload,
      isName(body.fields.id, 128) ? body.fields.id : undefined,
    );
    return { ...caller, dialect: 'spec', peer, key, welcome, nonceScope: stored.nonceScope, provedAt: hello.ts };
  }

  /**
   * A twclone engine is admitted even during panic, since it would never reconnect. Its pushes are refused during
   * panic.
   */
  private async admitTwclone(body: Body, caller: HandshakeState): Promise<Admitted> {
    const { key_id: keyId, sig } = body.fields;
    const holder = () =>
      [...this.twclonePeers]
        .flatMap((id) => this.registry.of<S2sPeerSettings>(S2S, id) ?? [])
        .find(({ keys }) => keys.some(({ id }) => id === keyId));
    const peer = (caller.peer = await this.registry.lookUp(holder));
    const stored = peer?.keys.find(({ id }) => id === keyId);
    if (!peer || !stored || !TWCLONE.verify(body, signingKey(stored))) throw this.whyUnverified(body, caller);
    const key = signingKey(stored);
    caller.key = key;
    checkNotBarred(peer);
    this.checkUsable(stored);
    if (!mayConnectFrom(peer, caller.address)) {
      throw new S2sError(2011, `A twclone engine may connect only from loopback, or from its allowedAddresses.`, {
        reason: 'address_not_allowed',
      });
    }
    // A twclone engine sends no nonce, so the hello's digest serves as one.
    const { ts } = readEnvelope(body);
    await this.checkFresh(caller, stored, String(sig).slice(0, 64), ts);
    const welcome = signAsTwclone(
      JSON.stringify({
        v: 1,
        type: 's2s.health.ack',
        id: 'boot-ack',
        ts: this.clock.seconds(),
        payload: { status: 'ok' },
      }),
      key,
    );
    return { ...caller, dialect: 'twclone', peer, key, welcome, nonceScope: stored.nonceScope, provedAt: ts };
  }

  /** A twclone hello names no peer, so its signature is the only clue to whose it is and what is set wrongly. */
  private whyUnverified(body: Body, caller: HandshakeState): S2sError {
    const namedId = typeof body.fields.key_id === 'string' ? body.fields.key_id : '';
    const signer = this.signerOf(body, caller.peer);
    if (signer) {
      const { peer, key } = signer;
      caller.peer = peer;
      if (dialectOf(peer) === 'twclone') return keyMixUp('twclone', namedId, key, peer.keys);
      const remedy = `handfast peers update ${peer.id} --set dialect=twclone`;
      return new S2sError(2013, `The peer ${peer.id} is set to the spec dialect. For a twclone engine: ${remedy}`, {
        reason: 'wrong_dialect',
      });
    }
    if (caller.peer) return new S2sError(2014, "The signature does not match. Check the engine's S2S_KEY_B64.");
    return new S2sError(
      2010,
      `No peer with the twclone dialect has the key id ${quote(namedId)}. Start twclone with the peer's S2S_KEY_ID and S2S_KEY_B64.`,
    );
  }

  private signerOf(body: Body, named: S2sPeer | undefined): HeldKey<S2sPeerSettings> | undefined {
    const { sig } = body.fields;
    if (typeof sig !== 'string' || body.text.length > MAX_TRACED_HELLO_LENGTH) return undefined;
    const signed = TWCLONE.signedText(body);
    let tries = 0;
    for (const peer of this.candidatesFor(named)) {
      for (const key of peer.keys) {
        if (++tries > MAX_TRACED_KEYS) return undefined;
        if (sameSecret(sig, hmacOf(signingKey(key).bytes, signed))) return { peer, key };
      }
    }
    return undefined;
  }

  /** The likeliest first. */
  private *candidatesFor(named: S2sPeer | undefined): Generator<S2sPeer> {
    if (named) yield named;
    for (const ids of [this.twclonePeers, this.s2sPeers]) {
      for (const id of ids) {
        const peer = this.registry.of<S2sPeerSettings>(S2S, id);
        if (peer) yield peer;
      }
    }
  }

  /** Throws unless a frame of this time can be told from a replay, and returns when its nonce may expire. */
  nonceExpiryFor(ts: number): number {
    const now = this.clock.seconds();
    const { maxSkewSeconds } = this.settings;
    checkTime(ts, now, maxSkewSeconds);
    if (this.nonces.mayBePruned(S2S, (ts + maxSkewSeconds + 1) * 1000)) throw new S2sError(2017, CLOCK_WENT_BACK);
    return (Math.max(ts, now) + maxSkewSeconds + 1) * 1000;
  }

  private checkUsable(key: SharedKey): void {
    if (isUsable(key, this.clock.latest())) return;
    if (!isUsable(key, this.clock.earliest())) throw keyRetired(key.id);
    throw new S2sError(
      2017,
      `The hub's clock has just jumped, so it cannot tell whether key ${key.id} is still valid.`,
    );
  }

  private async checkFresh(
    caller: HandshakeState,
    { nonceScope }: SharedKey,
    nonce: string,
    ts: number,
  ): Promise<void> {
    const expiresAt = new Date(this.nonceExpiryFor(ts));
    caller.mayHaveUsedNonce = true;
    if (!(await this.nonces.claim({ protocol: S2S, peerId: nonceScope, nonce: `hello ${nonce}`, expiresAt })))
      throw new S2sError(2016, 'This hello has been used before.');
  }
}
