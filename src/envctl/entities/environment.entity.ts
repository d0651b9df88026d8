import { Column, Entity, PrimaryColumn } from 'typeorm';

/** What the hub has read of a stranded peer's branch. */
export interface Fork {
  peerId: string;
  isHub: boolean;
  /** The first seq at which the chains differ. */
  at: number;
  /** The last op that was read. */
  seq: number;
  hash: string;
  /** The names, quoted for display, whose changes the hub could not take. */
  unmerged: string[];
}

/** An operator's order to take the chain of the first of these peers that answers. */
export interface PendingReset {
  peerIds: string[];
  /** The hub's changes before this seq are dropped, and later ones are written again. */
  dropBefore: number;
}

/** The head of an environment's ops chain. */
@Entity('envctl_environments')
export class EnvironmentEntity {
  @PrimaryColumn('text') team!: string;
  @PrimaryColumn('text', { name: 'name' }) environment!: string;
  @Column('bigint', { name: 'next_seq' }) nextSeq!: number;
  /** Empty for an empty chain. */
  @Column('text', { name: 'head_hash' }) headHash!: string;
  /** The first seq that no daemon is known to hold. Earlier ops can no longer be replaced to resolve a fork. */
  @Column('bigint', { name: 'loose_from' }) looseFrom!: number;
  /** The seq of the last op sent to each daemon, by public key. The daemon may or may not have stored it. */
  @Column('jsonb') lent!: Record<string, number>;
  /** The stranded peers. Their chains have diverged from this one, so they cannot import its later ops. */
  @Column('text', { name: 'forked_with', array: true }) forkedWith!: string[];
  /** A stranded peer has no entry here until the hub has read its branch. */
  @Column('jsonb') forks!: Fork[];
  @Column('jsonb', { name: 'pending_reset', nullable: true }) pendingReset!: PendingReset | null;
  /** Daemons that announce ops and do not hand them over. */
  @Column('text', { name: 'silent_peers', array: true }) silentPeers!: string[];
  /** The last seq of the chain when the hub first learnt of it. */
  @Column('bigint', { name: 'history_through' }) historyThrough!: number;
}
