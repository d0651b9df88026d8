import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('events')
export class EventEntity {
  /** Counts up from 1 in commit order, without gaps. */
  @PrimaryColumn('bigint') seq!: number;
  @Column('timestamptz', { name: 'received_at' }) receivedAt!: Date;
  /** A protocol's own records need this row, so retention hides it from the log but does not delete it. */
  @Column('boolean') pinned!: boolean;
  @Column('text') protocol!: string;
  @Column('text', { name: 'peer_id', nullable: true }) peerId!: string | null;
  @Column('text') type!: string;
  /** JSON text, like `payload`. */
  @Column('text') meta!: string;
  @Column('text') payload!: string;
}

export type NewEvent = Pick<EventEntity, 'peerId' | 'type' | 'payload' | 'meta'>;
export type StoredEvent = Omit<EventEntity, 'pinned'>;
