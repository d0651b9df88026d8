import { Column, Entity } from 'typeorm';
import { FollowerEntity } from '../events/follower.entity.js';
import type { WebhookOrder } from '../wire/api.js';

@Entity('webhooks')
export class WebhookEntity extends FollowerEntity {
  /** Only the origin, as a path may hold a secret. A row from the first release has the whole URL here until the hub starts. */
  @Column('text') url!: string;
  @Column('bytea', { name: 'sealed_url', nullable: true }) sealedUrl!: Buffer | null;
  @Column('bytea', { name: 'sealed_secret' }) sealedSecret!: Buffer;
  @Column('bytea', { name: 'sealed_previous_secret', nullable: true }) sealedPreviousSecret!: Buffer | null;
  @Column('timestamptz', { name: 'previous_secret_until', nullable: true }) previousSecretUntil!: Date | null;
  @Column('text') ordering!: WebhookOrder;
  @Column('integer') concurrency!: number;
  /** The revision at which an admin last set its position. Deliveries that began before that do not move it. */
  @Column('integer', { name: 'moved_at_revision' }) movedAtRevision!: number;
  /** Failed attempts in a row. */
  @Column('integer') failures!: number;
  @Column('timestamptz', { name: 'next_attempt_at', nullable: true }) nextAttemptAt!: Date | null;
  @Column('text', { nullable: true }) error!: string | null;
}
