import { Column, PrimaryColumn } from 'typeorm';

/** What a webhook and a route have in common: a filter, and a place in the log. */
export abstract class ConsumerEntity {
  @PrimaryColumn('uuid') id!: string;
  /** JSON. */
  @Column('text') filter!: string;
  /** It has handled the log up to here. */
  @Column('bigint') position!: number;
  @Column('boolean') enabled!: boolean;
  /** Rises with each change, so that a worker cannot write over an admin's. */
  @Column('integer') revision!: number;
  @Column('timestamptz', { name: 'created_at' }) createdAt!: Date;
}
