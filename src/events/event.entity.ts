import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Publisher } from '../wire/authority.js';

@Entity('events')
export class EventEntity {
  /** Counts up from 1 in commit order, without gaps. */
  @PrimaryColumn('bigint') seq!: number;
  @Column('timestamptz', { name: 'received_at' }) receivedAt!: Date;
  /**
   * Neighbours of one append that have the same peer, type and tags form a run, and its last event holds its length.
   * The filters' indexes hold only those, so a batch costs them one entry instead of one for each event.
   */
  @Column('integer', { name: 'run_length', nullable: true }) runLength!: number | null;
  /** A protocol's own records need this row, so retention hides it from the log but does not delete it. */
  @Column('boolean') pinned!: boolean;
  @Column('text') protocol!: string;
  @Column('text', { name: 'peer_id', nullable: true }) peerId!: string | null;
  @Column('text') type!: string;
  /** JSON text, or a short form of it that `PackedMetaService` reads. */
  @Column('text') meta!: string;
  @Column('text') payload!: string;
  /** As `writeAuthority` gives it. Null for an event that the first release stored. */
  @Column('text', { nullable: true }) authority!: string | null;
  /** Those that its publisher had, with spaces between them. Null for none. */
  @Column('text', { nullable: true }) tags!: string | null;
}

export type NewEvent = Pick<EventEntity, 'peerId' | 'type' | 'payload' | 'meta'> & {
  publisher?: Publisher;
  /** By default, those that its peer has at the commit. */
  tags?: readonly string[];
};
export type StoredEvent = Omit<EventEntity, 'pinned' | 'runLength'>;
