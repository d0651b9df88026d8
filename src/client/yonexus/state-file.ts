import { createPrivateKey, createPublicKey, generateKeyPairSync, type KeyObject } from 'node:crypto';
import { chmodSync, mkdirSync } from 'node:fs';
import path from 'node:path';
import { publicKeyHex } from '../../wire/ed25519.js';
import { isJsonObject, tryParseJson } from '../../wire/json-text.js';
import { readOrCreateSecretFile, writePrivateFile } from '../../wire/private-file.js';
import { fingerprintOf } from '../../yonexus/wire/proof.js';

const FORMAT = 1;

const serialise = (identifier: string, privateKey: KeyObject, secret?: string) =>
  JSON.stringify(
    { format: FORMAT, identifier, privateKey: privateKey.export({ format: 'pem', type: 'pkcs8' }), secret },
    null,
    2,
  );

function keyIn(pem: unknown): KeyObject | undefined {
  try {
    const key = createPrivateKey(String(pem));
    return key.asymmetricKeyType === 'ed25519' ? key : undefined;
  } catch {
    return undefined;
  }
}

/** A client's key and secret, in an owner-only file. A file that cannot be read is reported, and never replaced. */
export class StateFile {
  readonly privateKey: KeyObject;
  readonly publicKeyPem: string;
  readonly fingerprint: string;
  #secret?: string;

  constructor(
    private readonly file: string,
    private readonly identifier: string,
  ) {
    mkdirSync(path.dirname(file), { recursive: true, mode: 0o700 });
    const state = tryParseJson(
      readOrCreateSecretFile(file, () => serialise(identifier, generateKeyPairSync('ed25519').privateKey)),
    );
    const privateKey = isJsonObject(state) && state.format === FORMAT ? keyIn(state.privateKey) : undefined;
    if (!isJsonObject(state) || !privateKey) {
      throw new Error(
        `${file} is not a Yonexus state file, or is damaged. Restore it, or delete it and have the hub's admin reset this client.`,
      );
    }
    if (state.identifier !== identifier)
      throw new Error(`${file} belongs to ${String(state.identifier)}. Give ${identifier} a state file of its own.`);
    chmodSync(file, 0o600);
    const publicKey = createPublicKey(privateKey);
    this.privateKey = privateKey;
    this.publicKeyPem = publicKey.export({ format: 'pem', type: 'spki' }).toString();
    this.fingerprint = fingerprintOf(publicKeyHex(publicKey));
    this.#secret = typeof state.secret === 'string' ? state.secret : undefined;
  }

  get secret(): string | undefined {
    return this.#secret;
  }

  saveSecret(secret: string | undefined): void {
    writePrivateFile(this.file, `${serialise(this.identifier, this.privateKey, secret)}\n`);
    this.#secret = secret;
  }
}
