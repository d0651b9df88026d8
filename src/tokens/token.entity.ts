import { Column, Entity, PrimaryColumn } from 'typeorm';
import type { Scope } from '../wire/api.js';

@Entity('tokens')
export class TokenEntity {
  @PrimaryColumn('bigint') id!: number;
  @Column('text') name!: string;
  @Column('text') scope!: Scope;
  @Column('bytea') hash!: Buffer;
  /** Only a token from the environment was chosen by a person, and so might be guessed. */
  @Column('text') source!: 'api' | 'file' | 'environment';
  /** For an initial admin token, the machine and data directory of the hub that made it. */
  @Column('text', { nullable: true }) place!: string | null;
  @Column('timestamptz', { name: 'created_at' }) createdAt!: Date;
  @Column('timestamptz', { name: 'withdrawn_at', nullable: true }) withdrawnAt!: Date | null;
  /** Null for a token that is not limited to tags. */
  @Column('text', { array: true, nullable: true }) tags!: string[] | null;
  /** Once it has passed, a background job copies it to `withdrawnAt`. */
  @Column('timestamptz', { name: 'expires_at', nullable: true }) expiresAt!: Date | null;
}
