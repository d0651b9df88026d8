import { Injectable, type Type } from '@nestjs/common';
import type { DbSession } from '../database/database.service.js';
import type { KeyKind } from '../keys/keyring.service.js';
import type { PeerStatus } from '../wire/api.js';
import type { JsonObject } from '../wire/json-text.js';
import type { Peer } from './peer.js';

/** A peer as it is about to be stored. */
export type PeerDraft = Pick<Peer, 'id' | 'publicKey' | 'settings'>;

/** What a protocol can carry to a peer. */
export interface Messaging {
  /** Throws a `Problem` for a message that the protocol cannot carry. `payload` is JSON text. */
  check(peer: Peer, message: { type: string; payload: string }): void;
  isControl?(type: string): boolean;
  /** Whether a payload has to be a JSON object, so that a route wraps text in one. */
  readonly needsObject?: boolean;
  /** Whether the hub can reach the peer by itself, so that it never counts as offline. */
  canBeDialled?(peer: Peer): boolean;
}

/** What the core needs to know of a protocol. */
export interface ProtocolDriver {
  readonly protocol: string;
  /** A class with a decorated field for each of a peer's settings. */
  readonly settings: Type<object>;
  /** Settings that are stored encrypted and never shown. */
  readonly secretSettings?: readonly string[];
  readonly sharedKey?: KeyKind;
  readonly messaging?: Messaging;
  /** Whether its peers can admit themselves with an enrolment key. */
  readonly enrols?: boolean;
  /** Whether an admin gives the peer's public key when adding it. */
  readonly publicKey?: 'required' | 'optional';
  /** Throws a `Problem` for a peer whose fields are each well-formed, but cannot stand together. */
  validatePeer?(transaction: DbSession, peer: PeerDraft): void | Promise<void>;
  /** An admin has set the peer's public key. */
  publicKeyReplaced?(transaction: DbSession, peerId: string): Promise<unknown>;
  /** What else, besides its keys, a revocation of this peer has to cover. */
  otherKeysToRevoke?(transaction: DbSession, peer: PeerDraft): Promise<Buffer[]>;
  /** The status of a peer that has no live link. */
  statusOf?(peer: Peer, lastSeenAt: Date | null): PeerStatus;
  /** What an operator should know about this peer, each with its remedy. */
  warningsFor?(peer: Peer): string[];
  /** This hub's identity in the protocol, for `GET /node`. */
  describeNode?(): JsonObject | null;
  /** For a protocol that keeps its nonces outside the core's store. */
  countOwnNonces?(): Promise<number>;
}

@Injectable()
export class ProtocolDriversService {
  private readonly drivers = new Map<string, ProtocolDriver>();

  register(driver: ProtocolDriver): void {
    this.drivers.set(driver.protocol, driver);
  }

  find(protocol: string): ProtocolDriver | undefined {
    return this.drivers.get(protocol);
  }

  all(): ProtocolDriver[] {
    return [...this.drivers.values()];
  }
}
