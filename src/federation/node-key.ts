import { createPublicKey, type KeyObject } from 'node:crypto';
import { randomHexKey, type Vault } from '../keys/vault.js';
import { privateKeyFromSeed } from '../wire/ed25519.js';

/** This hub's key for full signatures. */
export class NodeKey {
  readonly publicKey: KeyObject;

  private constructor(readonly privateKey: KeyObject) {
    this.publicKey = createPublicKey(privateKey);
  }

  static async load(vault: Vault): Promise<NodeKey> {
    return new NodeKey(
      privateKeyFromSeed(Buffer.from(await vault.hubSecret('federation-signing-key', randomHexKey()), 'hex')),
    );
  }
}
