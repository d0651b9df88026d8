import { Column, Entity, PrimaryColumn } from 'typeorm';

/** A peer's announced rotation, until it is final. */
@Entity('freeq_rotations')
export class RotationEntity {
  @PrimaryColumn('text', { name: 'peer_id' }) peerId!: string;
  /** Null once the new id has linked, and so has become the peer's key. */
  @Column('text', { name: 'pending_id', nullable: true }) pendingId!: string | null;
  /** Ids that it has left, which its document may still name. */
  @Column('text', { name: 'retired_ids', array: true }) retiredIds!: string[];
  /** For a peer with a DID, when the document has to agree. */
  @Column('timestamptz', { name: 'lapses_at', nullable: true }) lapsesAt!: Date | null;
}

/** What a DID's last good document said. */
@Entity('freeq_documents')
export class DocumentEntity {
  @PrimaryColumn('text') did!: string;
  @Column('text', { name: 'endpoint_id' }) endpointId!: string;
  @Column('timestamptz', { name: 'fetched_at' }) fetchedAt!: Date;
  @Column('timestamptz', { name: 'expires_at' }) expiresAt!: Date;
}

@Entity('freeq_channels')
export class ChannelEntity {
  @PrimaryColumn('text') name!: string;
  /** Encrypted, since it holds the channel's key. */
  @Column('bytea', { name: 'sealed_state' }) sealedState!: Buffer;
}
