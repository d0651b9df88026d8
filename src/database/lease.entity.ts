import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('leases')
export class LeaseEntity {
  @PrimaryColumn('text') name!: string;
  @Column('text') holder!: string;
  @Column('bigint') number!: number;
  @Column('timestamptz', { name: 'expires_at' }) expiresAt!: Date;
}
