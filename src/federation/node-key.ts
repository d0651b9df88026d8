import { createPublicKey, type KeyObject } from 'node:crypto';
import { type VaultService } from '../keys/vault.service.js';
import { privateKeyFromSeed } from '../wire/ed25519.js';
import { randomHexKey } from '../wire/secrets.js';

/** This hub's key for full signatures. */
export class NodeKey {
  readonly publicKey: KeyObject;

  private constructor(
    readonly privateKey: KeyObject,
    /**
     * The HMAC key for the first v1.0 signature of an ACK that this hub originates, as such an ACK has no link key. The
     * next ACK chains to that signature.
     */
    readonly chainKey: string,
  ) {
    this.publicKey = createPublicKey(privateKey);
  }

  static async load(vault: VaultService): Promise<NodeKey> {
    const seed = await vault.hubSecret('federation-signing-key', randomHexKey());
    return new NodeKey(
      privateKeyFromSeed(Buffer.from(seed, 'hex')),
      await vault.hubSecret('federation-chain-key', randomHexKey()),
    );
  }
}
