import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Direction } from '../wire/api.js';

/** How far a push or a pull has got. */
@Entity('federation_links')
export class SyncLinkEntity {
  @PrimaryColumn('text', { name: 'peer_id' }) peerId!: string;
  @PrimaryColumn('text') direction!: Direction;
  @PrimaryColumn('text') url!: string;
  /** JSON. */
  @Column('text') position!: string;
  /** Consecutive failures since the last success. */
  @Column('integer') failures!: number;
  @Column('text', { nullable: true }) error!: string | null;
  @Column('timestamptz', { name: 'succeeded_at', nullable: true }) succeededAt!: Date | null;
  /** The number of items that the node will never get by push. Only an operator resets it. */
  @Column('bigint') undeliverable!: number;
  /** Whether the node takes pushed items of any age, as another hub does. Null until it has answered a push. */
  @Column('boolean', { name: 'takes_backlog', nullable: true }) takesBacklog!: boolean | null;
  /** Ledger rows behind the position that an operator wants pushed again. */
  @Column('bigint', { array: true }) resend!: string[];
}
