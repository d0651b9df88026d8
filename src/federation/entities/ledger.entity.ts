import { Column, Entity, PrimaryColumn } from 'typeorm';

/** An ACK. Its type, payload and delivering peer are in the event of the same `seq`, so that they are stored once. */
@Entity('federation_ledger')
export class LedgerEntity {
  @PrimaryColumn('bigint') seq!: number;
  @Column('bigint') timestamp!: number;
  /** The key that `signature` was made with. */
  @Column('bigint', { name: 'key_serial', nullable: true }) keySerial!: number | null;
  @Column('uuid', { name: 'event_uuid' }) eventUuid!: string;
  /** Unique with `origin` back to the ledger's horizon, which is why this protocol needs no expiring nonces. */
  @Column('uuid', { name: 'nonce_uuid' }) nonceUuid!: string;
  @Column('text') origin!: string;
  @Column('text', { name: 'batch_id' }) batchId!: string;
  /**
   * Each signature is in one of two columns. The text column is used in older rows, and for values that are not hex.
   */
  @Column('text', { nullable: true }) signature!: string | null;
  @Column('text', { name: 'prev_signature', nullable: true }) prevSignature!: string | null;
  @Column('text', { name: 'origin_signature', nullable: true }) originSignature!: string | null;
  @Column('text', { name: 'full_signature', nullable: true }) fullSignature!: string | null;
  @Column('bytea', { name: 'signature_bytes', nullable: true }) signatureBytes!: Buffer | null;
  @Column('bytea', { name: 'prev_signature_bytes', nullable: true }) prevSignatureBytes!: Buffer | null;
  @Column('bytea', { name: 'origin_signature_bytes', nullable: true }) originSignatureBytes!: Buffer | null;
  @Column('bytea', { name: 'full_signature_bytes', nullable: true }) fullSignatureBytes!: Buffer | null;
  /** Set only where the text was not in lower case. Signatures cover it as it was written. */
  @Column('text', { name: 'event_id_spelling', nullable: true }) eventIdSpelling!: string | null;
  @Column('text', { name: 'nonce_spelling', nullable: true }) nonceSpelling!: string | null;
  /** The one peer that may see the item, if it is not for all. */
  @Column('text', { nullable: true }) audience!: string | null;
  @Column('boolean', { name: 'payload_verified' }) payloadVerified!: boolean;
  @Column('boolean') pulled!: boolean;
  /** Which of a peer's several URLs it was pulled from, as `urlTag` gives it. */
  @Column('text', { name: 'pulled_from', nullable: true }) pulledFrom!: string | null;
  /** A message that has yet to be pushed. It can be pulled only while it is open, so one that expires never arrives. */
  @Column('boolean', { name: 'awaits_delivery' }) awaitsDelivery!: boolean;
}
