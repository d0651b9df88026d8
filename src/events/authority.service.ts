import { Injectable } from '@nestjs/common';
import { authorityOf } from '../peers/peer-access.service.js';
import { identityOf, whyUntrusted } from '../peers/peer.js';
import { PeerRepository } from '../peers/peer.repository.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { TokensService } from '../tokens/tokens.service.js';
import { readAuthority } from '../wire/authority.js';
import type { StoredEvent } from './event.entity.js';

/** Who published an event, as it was stored. */
export interface Provenance {
  peerId: string | null;
  authority: string | null;
}

/** Checks a stored event against what its publisher was allowed at the commit, and against any revocation since. */
@Injectable()
export class AuthorityService {
  constructor(
    private readonly registry: PeerRegistryService,
    private readonly peers: PeerRepository,
    private readonly tokens: TokensService,
  ) {}

  /** The first release stored no authority. Such an event counts as one of the peer that had its id at the time, if that is known. */
  async provenanceOf({ peerId, authority, receivedAt }: StoredEvent): Promise<Provenance> {
    if (authority !== null || peerId === null) return { peerId, authority };
    const current = this.registry.get(peerId);
    if (current && current.createdAt <= receivedAt) return { peerId, authority: authorityOf(current) };
    const removed = await this.peers.findRemoved(peerId, { addedBy: receivedAt });
    return { peerId, authority: removed && authorityOf({ trust: 'relay', generation: removed.generation }) };
  }

  private async whyRevoked({ peerId, authority: stored }: Provenance): Promise<string | undefined> {
    const authority = readAuthority(stored);
    if (authority?.kind === 'token') {
      const id = Number(authority.tokenId);
      return (await this.tokens.wasWithdrawn(id))
        ? `The token ${id}, which published it, has been withdrawn.`
        : undefined;
    }
    if (authority?.kind !== 'peer' || peerId === null) return undefined;
    const { generation } = authority;
    const sender =
      (await this.registry.lookUp(() => this.registry.withIdentity(identityOf(peerId, generation)))) ??
      (await this.peers.findRemoved(peerId, { generation }));
    // The first release kept no record of a peer that it removed.
    return sender?.revoked ? `The sender ${peerId} has been revoked.` : undefined;
  }

  /** Why the event may not become a message, or not a control operation. */
  whyInsufficient({ peerId, authority: stored }: Provenance, isControl: boolean): string | undefined {
    const authority = readAuthority(stored);
    if (authority?.kind === 'peer')
      return whyUntrusted({ id: peerId ?? '', trust: authority.trust }, isControl)?.detail;
    if (!isControl || (authority?.kind === 'token' && authority.scope === 'admin')) return undefined;
    return authority?.kind === 'token'
      ? `A token of scope ${authority.scope} published it, and a control operation needs scope admin.`
      : 'Nothing shows that its publisher was allowed to send control operations.';
  }

  /** For each event, why its publisher no longer counts, if it has been revoked. */
  async whyEachRevoked(provenances: Provenance[]): Promise<(string | undefined)[]> {
    const verdicts = new Map<string, string | undefined>();
    const keyOf = ({ peerId, authority }: Provenance) => `${peerId ?? ''} ${authority ?? ''}`;
    for (const provenance of provenances)
      if (!verdicts.has(keyOf(provenance))) verdicts.set(keyOf(provenance), await this.whyRevoked(provenance));
    return provenances.map((provenance) => verdicts.get(keyOf(provenance)));
  }
}
