import type { EnvironmentEntity, Fork } from '../entities/environment.entity.js';

type ForkFields = Pick<EnvironmentEntity, 'forkedWith' | 'forks' | 'pendingReset'>;

export const forkOf = ({ forks }: ForkFields, peerId: string | undefined): Fork | undefined =>
  forks.find((fork) => fork.peerId === peerId);

export const isStranded = ({ forkedWith }: ForkFields, peerId = ''): boolean => forkedWith.includes(peerId);

export const isResetTo = ({ pendingReset }: ForkFields, peerId = ''): boolean =>
  pendingReset?.peerIds.includes(peerId) ?? false;

export function withoutPeer({ forkedWith, forks, pendingReset }: ForkFields, peerId: string): ForkFields {
  const peerIds = pendingReset?.peerIds.filter((id) => id !== peerId) ?? [];
  return {
    forkedWith: forkedWith.filter((id) => id !== peerId),
    forks: forks.filter((fork) => fork.peerId !== peerId),
    pendingReset: pendingReset && peerIds.length > 0 ? { ...pendingReset, peerIds } : null,
  };
}

/**
 * Records a peer's fork. This cancels a pending reset to that peer, as the hub has seen its branch and kept its own.
 */
export function withFork(head: ForkFields, fork: Fork): ForkFields {
  const { forkedWith, forks, pendingReset } = withoutPeer(head, fork.peerId);
  return {
    forkedWith: [...forkedWith, fork.peerId].sort(),
    forks: [...forks, fork].sort((a, b) => (a.peerId < b.peerId ? -1 : 1)),
    pendingReset,
  };
}
