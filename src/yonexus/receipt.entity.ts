import { Column, Entity, PrimaryColumn } from 'typeorm';

/** A message that a client with receipts has had stored. */
@Entity('yonexus_receipts')
export class ReceiptEntity {
  /** The peer's identity and the start of its key, so that a new device under an old name has ids of its own. */
  @PrimaryColumn('text') sender!: string;
  /** Tells a resend from another message under the same id. It is a signed number. */
  @Column('integer', { nullable: true }) crc!: number | null;
  /** The same checksum as an unsigned number, in rows that version 0.1.0 stored. */
  @Column('bigint', { nullable: true }) checksum!: number | null;
  @Column('integer', { name: 'stored_hour' }) storedHour!: number;
  @PrimaryColumn('text', { name: 'message_id' }) messageId!: string;
}
