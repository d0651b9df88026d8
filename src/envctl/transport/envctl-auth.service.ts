import { Injectable } from '@nestjs/common';
import { HUB_ACTOR } from '../../audit/audit.service.js';
import { AccessSyncService } from '../../database/access-sync.service.js';
import { Problem } from '../../http/problem.js';
import { KeyringService } from '../../keys/keyring.service.js';
import { PanicService, PANIC } from '../../peers/panic.service.js';
import { whyBarred } from '../../peers/peer.js';
import { PeersService } from '../../peers/peers.service.js';
import { PeerRegistryService } from '../../peers/peer-registry.service.js';
import type { Denial } from '../../wire/authority.js';
import { ChangeNotifierService } from '../change-notifier.service.js';
import type { EnvctlPeer, EnvctlPeerSettings } from '../envctl-peer.js';
import { ENVCTL } from '../envctl.settings.js';
import { EnvctlIdentityService } from '../envctl-identity.service.js';
import { mayRead } from '../ops/access.js';
import type { EnvironmentKey } from '../ops/ops.repository.js';
import type { Chain } from '../team/chain.js';
import { TeamsService } from '../team/teams.service.js';
import { fromHex } from '../wire/go-json.js';
import { fingerprintOf, pubkeyHashOf } from '../wire/keys.js';

/** Identifies the peer behind a key that TLS has proved. */
@Injectable()
export class EnvctlAuthService {
  private readonly ids: ReadonlySet<string>;

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly peers: PeersService,
    private readonly teams: TeamsService,
    private readonly keyring: KeyringService,
    private readonly identity: EnvctlIdentityService,
    private readonly panic: PanicService,
    private readonly access: AccessSyncService,
    changes: ChangeNotifierService,
  ) {
    this.ids = registry.follow(ENVCTL, () => true);
    registry.onChange((_, peer) => {
      if (peer?.protocol === ENVCTL) changes.notify();
    });
  }

  registered(): EnvctlPeer[] {
    return [...this.ids].flatMap((id) => this.registry.of<EnvctlPeerSettings>(ENVCTL, id) ?? []);
  }

  peerWith(key: string): EnvctlPeer | undefined {
    return this.registered().find(({ publicKey }) => publicKey === key);
  }

  /** Leaves out the peers that were removed or revoked, or have lost their access to the environment. */
  readersAmong(peerIds: string[], chain: Chain, { environment }: EnvironmentKey): string[] {
    return peerIds.filter((id) => {
      const peer = this.registry.of(ENVCTL, id);
      return peer !== undefined && !peer.revoked && mayRead(chain, peer.publicKey ?? '', environment);
    });
  }

  /** The name under which a team knows or expects the key whose hash starts like this. */
  nameInTeams(keyHashPrefix: string): string | undefined {
    const members = this.teams.all().flatMap(({ chain }) => [...chain.members.values()]);
    const member = members.find(({ signing_pub: key }) => pubkeyHashOf(key).startsWith(keyHashPrefix));
    return (
      member ?? this.teams.liveInvites().find(({ pubkey_hash: hash }) => hash.toLowerCase().startsWith(keyHashPrefix))
    )?.name;
  }

  async whyRefused(key: string): Promise<Denial | undefined> {
    await this.access.confirm();
    if (this.panic.active) return PANIC;
    if (key === this.identity.keys.key) return { reason: 'own_key', detail: 'The hub has reached itself.' };
    await Promise.all([this.registry.refresh(), this.teams.refresh()]);
    const peer = this.peerWith(key);
    if (peer) return whyBarred(peer);
    const isRevoked = await this.keyring.isRevoked(this.keyring.fingerprintOf(fromHex(key)));
    return isRevoked
      ? { reason: 'key_revoked', detail: `The key with the fingerprint ${fingerprintOf(key)} was revoked.` }
      : undefined;
  }

  /** A member or an invitee is registered on first contact, so that it can be seen and revoked. Undefined for a stranger. */
  async identify(key: string): Promise<EnvctlPeer | undefined> {
    const name = this.peerWith(key) ? undefined : this.nameInTeams(pubkeyHashOf(key));
    if (name !== undefined) {
      const id = `${
        name
          .replace(/[^\w-]+/g, '-')
          .replace(/^-|-$/g, '')
          .slice(0, 40) || ENVCTL
      }-${fingerprintOf(key)}`;
      try {
        await this.peers.change((transaction) =>
          this.peers.add(transaction, HUB_ACTOR, { id, protocol: ENVCTL, publicKey: key }),
        );
      } catch (error) {
        // Another connection of that key came first, or the key is revoked.
        if (!(error instanceof Problem)) throw error;
        await this.registry.refresh();
      }
    }
    return this.peerWith(key);
  }

  async remember({ id, settings }: EnvctlPeer, discoveredAddress: string): Promise<void> {
    if (settings.discoveredAddress !== discoveredAddress)
      await this.peers.change((transaction) =>
        this.peers.update(transaction, HUB_ACTOR, id, { settings: { discoveredAddress } }),
      );
  }
}
