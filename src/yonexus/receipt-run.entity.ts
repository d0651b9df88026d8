import { Column, Entity, PrimaryColumn } from 'typeorm';

/** The receipts of messages with consecutive numbers that were stored together. `ReceiptPlan` has the rules. */
@Entity('yonexus_receipt_runs')
export class ReceiptRunEntity {
  /** A digest of the sender and of what its ids have in common. */
  @PrimaryColumn('uuid') series!: string;
  /** The last number of the series before this run, or 0. */
  @PrimaryColumn('bigint') follows!: number;
  @Column('bigint') first!: number;
  /** Four bytes for each message. */
  @Column('bytea') crcs!: Buffer;
  @Column('integer', { name: 'stored_hour' }) storedHour!: number;
}
