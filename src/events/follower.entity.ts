import { Column, PrimaryColumn } from 'typeorm';
import type { LogFilter } from './event-filter.js';

/** A follower is a webhook or a route. What they have in common is a filter, and a place in the log. */
export abstract class FollowerEntity {
  @PrimaryColumn('uuid') id!: string;
  /** JSON. */
  @Column('text') filter!: string;
  /** It has handled the log up to here. */
  @Column('bigint') position!: number;
  @Column('boolean') enabled!: boolean;
  /** Rises with each change, so that a worker cannot overwrite an admin's change. */
  @Column('integer') revision!: number;
  @Column('timestamptz', { name: 'created_at' }) createdAt!: Date;
}

export const filterOf = ({ filter }: Pick<FollowerEntity, 'filter'>): LogFilter => JSON.parse(filter) as LogFilter;
