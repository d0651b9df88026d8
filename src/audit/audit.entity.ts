import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('audit')
export class AuditEntity {
  @PrimaryColumn('bigint') id!: number;
  @Column('timestamptz') at!: Date;
  @Column('timestamptz', { name: 'last_at' }) lastAt!: Date;
  @Column('bigint') count!: number;
  @Column('text') action!: string;
  @Column('text') outcome!: 'ok' | 'refused';
  @Column('text', { nullable: true }) reason!: string | null;
  @Column('text', { nullable: true }) detail!: string | null;
  @Column('text', { name: 'peer_id', nullable: true }) peerId!: string | null;
  @Column('text', { nullable: true }) address!: string | null;
  @Column('text', { nullable: true }) actor!: string | null;
  /** Rows that peers and strangers cause share one, so that repeats fold together. Admin actions have none. */
  @Column('text', { name: 'fold_key', nullable: true }) foldKey!: string | null;
}
