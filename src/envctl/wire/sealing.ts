import { createCipheriv, createDecipheriv, hkdfSync, randomBytes } from 'node:crypto';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';

const KEM_BYTES = 1088;
const BODY_AT = KEM_BYTES + 12;
const TAG_BYTES = 16;
/** Also the size of an empty value's ciphertext. */
export const SEAL_OVERHEAD = BODY_AT + TAG_BYTES;

const aesKeyOf = (sharedSecret: Uint8Array) => Buffer.from(hkdfSync('sha256', sharedSecret, '', 'envctl-aes-key', 32));

export function sealTo(kemPublicKey: Uint8Array, plaintext: string): Buffer {
  const { cipherText, sharedSecret } = ml_kem768.encapsulate(kemPublicKey);
  const nonce = randomBytes(BODY_AT - KEM_BYTES);
  const cipher = createCipheriv('aes-256-gcm', aesKeyOf(sharedSecret), nonce);
  return Buffer.concat([cipherText, nonce, cipher.update(plaintext), cipher.final(), cipher.getAuthTag()]);
}

/** Undefined where it was not sealed to this key, or was altered. */
export function unseal(kemSecretKey: Uint8Array, sealed: Buffer): string | undefined {
  if (sealed.length < SEAL_OVERHEAD) return undefined;
  const key = aesKeyOf(ml_kem768.decapsulate(sealed.subarray(0, KEM_BYTES), kemSecretKey));
  const decipher = createDecipheriv('aes-256-gcm', key, sealed.subarray(KEM_BYTES, BODY_AT)).setAuthTag(
    sealed.subarray(-TAG_BYTES),
  );
  try {
    return Buffer.concat([decipher.update(sealed.subarray(BODY_AT, -TAG_BYTES)), decipher.final()]).toString();
  } catch {
    return undefined;
  }
}
