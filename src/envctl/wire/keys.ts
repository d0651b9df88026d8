import { hkdfSync, type KeyObject, sign, verify } from 'node:crypto';
import { ml_dsa65 } from '@noble/post-quantum/ml-dsa.js';
import { ml_kem768 } from '@noble/post-quantum/ml-kem.js';
import { privateKeyFromSeed, publicKeyFromHex, publicKeyHex } from '../../wire/ed25519.js';
import { sha256 } from '../../wire/secrets.js';
import { fromHex } from './go-json.js';

export const KEM_KEY_BYTES = 1184;

export const sha256Hex = (data: Buffer | string): string => sha256(data).toString('hex');
export const pubkeyHashOf = (key: string): string => sha256Hex(fromHex(key));
export const fingerprintOf = (key: string): string => pubkeyHashOf(key).slice(0, 16);

/** A member's two key pairs, both derived from one seed, as envctl derives them when it restores a backup. */
export class MemberKeys {
  readonly privateKey: KeyObject;
  readonly key: string;
  readonly kem: { publicKey: Uint8Array; secretKey: Uint8Array };

  constructor(seed: Buffer) {
    this.privateKey = privateKeyFromSeed(seed);
    this.key = publicKeyHex(this.privateKey);
    this.kem = ml_kem768.keygen(new Uint8Array(hkdfSync('sha256', seed, 'envctl-kem-v1', 'ml-kem-768', 64)));
  }

  sign(data: Buffer): Buffer {
    return sign(null, data, this.privateKey);
  }
}

export function verifies(key: string, data: Buffer, signature: Buffer, algorithm = 'ed25519'): boolean {
  try {
    if (algorithm === 'mldsa') return ml_dsa65.verify(signature, data, fromHex(key));
    return algorithm === 'ed25519' && verify(null, data, publicKeyFromHex(key), signature);
  } catch {
    return false;
  }
}

export function bigEndian(bytes: 4 | 8, value: bigint | number): Buffer {
  const buffer = Buffer.alloc(8);
  buffer.writeBigUInt64BE(BigInt.asUintN(64, BigInt(value)));
  return buffer.subarray(8 - bytes);
}
