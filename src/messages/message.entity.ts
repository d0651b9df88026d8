import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { MessageStatus } from '../wire/api.js';

@Entity('messages')
export class MessageEntity {
  @PrimaryColumn('bigint') seq!: number;
  @Column('uuid') id!: string;
  /** Null once the peer is removed. */
  @Column('text', { name: 'peer_id', nullable: true }) peerId!: string | null;
  @Column('text') type!: string;
  /** JSON text, like `reply`. */
  @Column('text') payload!: string;
  @Column('text') status!: MessageStatus;
  /** Still owed to the peer: queued, or sent and waiting for its answer. */
  @Column('boolean') open!: boolean;
  @Column('text', { nullable: true }) reply!: string | null;
  @Column('text', { nullable: true }) error!: string | null;
  @Column('text', { name: 'idempotency_key', nullable: true }) idempotencyKey!: string | null;
  @Column('uuid', { name: 'route_id', nullable: true }) routeId!: string | null;
  @Column('bigint', { name: 'event_seq', nullable: true }) eventSeq!: number | null;
  @Column('timestamptz', { name: 'created_at' }) createdAt!: Date;
  @Column('timestamptz', { name: 'expires_at' }) expiresAt!: Date;
}
