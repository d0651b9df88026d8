import { createPublicKey, type KeyObject, sign, verify } from 'node:crypto';
import { privateKeyFromSeed, publicKeyFromHex, publicKeyHex } from '../../wire/ed25519.js';
import { decodeUtf8 } from '../../wire/encoding.js';
import { type BareMessage, Dropped } from './messages.js';

export type Envelope = Extract<BareMessage, { type: 'signed' }>;
export type Rotation = Extract<BareMessage, { type: 'key_rotation' }>;

/** Only the one unpadded spelling counts. */
function decode(text: string): Buffer | undefined {
  const bytes = Buffer.from(text, 'base64url');
  return bytes.toString('base64url') === text ? bytes : undefined;
}

const rotationText = ({ old_id, new_id, timestamp }: Omit<Rotation, 'type' | 'signature'>) =>
  Buffer.from(`rotate:${old_id}:${new_id}:${timestamp}`);

/** An endpoint's own key. Its id is the public key in hex. */
export class Signer {
  readonly id: string;
  readonly #key: KeyObject;

  constructor(seedHex: string) {
    this.#key = privateKeyFromSeed(Buffer.from(seedHex, 'hex'));
    this.id = publicKeyHex(createPublicKey(this.#key));
  }

  envelop(json: string): string {
    const payload = Buffer.from(json);
    return JSON.stringify({
      type: 'signed',
      payload: payload.toString('base64url'),
      signature: this.#sign(payload),
      signer: this.id,
    });
  }

  rotationTo(newId: string, timestamp: number): string {
    const claim = { old_id: this.id, new_id: newId, timestamp };
    return JSON.stringify({ type: 'key_rotation', ...claim, signature: this.#sign(rotationText(claim)) });
  }

  #sign(bytes: Buffer): string {
    return sign(null, bytes, this.#key).toString('base64url');
  }
}

/** Checks what the other end of one link signs. */
export class Verifier {
  private readonly key: KeyObject;

  constructor(private readonly id: string) {
    this.key = publicKeyFromHex(id);
  }

  /** The inner message's text. Nothing of it is parsed before its signature has passed. */
  open({ payload, signature, signer }: Envelope): string {
    if (signer !== this.id) throw new Dropped('forged_signer', "The envelope's signer is not the peer of this link.");
    const bytes = decode(payload);
    if (!bytes || !this.signed(bytes, signature))
      throw new Dropped('bad_signature', "The envelope's signature does not match its payload.");
    const text = decodeUtf8(bytes);
    if (text === undefined) throw new Dropped('malformed', "The envelope's payload is not UTF-8.");
    return text;
  }

  checkRotation(rotation: Rotation, nowSeconds: number, maxSkewSeconds: number): void {
    if (rotation.old_id !== this.id || !this.signed(rotationText(rotation), rotation.signature)) {
      throw new Dropped('bad_rotation', 'The rotation is not signed by the key of this link.');
    }
    const off = Math.abs(rotation.timestamp - nowSeconds);
    if (off > maxSkewSeconds)
      throw new Dropped('bad_rotation', `The rotation's time is ${off} s off, and the limit is ${maxSkewSeconds} s.`);
  }

  private signed(bytes: Buffer, signature: string): boolean {
    const decoded = decode(signature);
    return decoded?.length === 64 && verify(null, bytes, this.key, decoded);
  }
}
