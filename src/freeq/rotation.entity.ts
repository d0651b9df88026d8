import { Column, Entity, PrimaryColumn } from 'typeorm';

/** A peer's announced rotation, until it is final. */
@Entity('freeq_rotations')
export class RotationEntity {
  @PrimaryColumn('text', { name: 'peer_id' }) peerId!: string;
  /** Null once the new id has linked, and so has become the peer's key. */
  @Column('text', { name: 'pending_id', nullable: true }) pendingId!: string | null;
  /** The peer's former ids, which its DID document may still name. */
  @Column('text', { name: 'retired_ids', array: true }) retiredIds!: string[];
  /** For a peer with a DID, the time by which its DID document has to name the new id. */
  @Column('timestamptz', { name: 'lapses_at', nullable: true }) lapsesAt!: Date | null;
}
