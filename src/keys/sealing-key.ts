import { createCipheriv, createDecipheriv, randomBytes } from 'node:crypto';

const FORMAT = 1;
const IV_BYTES = 12;
const TAG_BYTES = 16;

/**
 * AES-256-GCM. A sealed value is a format byte, the IV, the tag and the ciphertext.
 * `purpose` is authenticated too, so a value moved to another row does not open.
 */
export class SealingKey {
  readonly #key: Buffer;

  constructor(hex: string) {
    this.#key = Buffer.from(hex, 'hex');
  }

  seal(secret: string, purpose: string): Buffer {
    const iv = randomBytes(IV_BYTES);
    const cipher = createCipheriv('aes-256-gcm', this.#key, iv).setAAD(Buffer.from(purpose));
    const ciphertext = Buffer.concat([cipher.update(secret, 'utf8'), cipher.final()]);
    return Buffer.concat([Buffer.of(FORMAT), iv, cipher.getAuthTag(), ciphertext]);
  }

  open(sealed: Buffer, purpose: string): string {
    if (sealed[0] !== FORMAT) throw new Error(`A stored secret (${purpose}) has an unknown format.`);
    const tagAt = 1 + IV_BYTES;
    const decipher = createDecipheriv('aes-256-gcm', this.#key, sealed.subarray(1, tagAt), {
      authTagLength: TAG_BYTES,
    });
    decipher.setAAD(Buffer.from(purpose)).setAuthTag(sealed.subarray(tagAt, tagAt + TAG_BYTES));
    return Buffer.concat([decipher.update(sealed.subarray(tagAt + TAG_BYTES)), decipher.final()]).toString();
  }
}
