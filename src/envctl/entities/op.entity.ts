import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('envctl_ops')
export class OpEntity {
  @PrimaryColumn('text') team!: string;
  @PrimaryColumn('text') environment!: string;
  @PrimaryColumn('bigint') seq!: number;
  @Column('text') hash!: string;
  /** As a JSON string, since a name may hold a NUL. */
  @Column('text') key!: string;
  @Column('boolean', { name: 'is_set' }) isSet!: boolean;
  @Column('text') author!: string;
  /** Its time in nanoseconds. */
  @Column('text') ns!: string;
  /** For a change that the hub has written again after a fork: the hash and time of the op that first made it. */
  @Column('text', { name: 'origin_hash', nullable: true }) originHash!: string | null;
  @Column('text', { name: 'origin_ns', nullable: true }) originNs!: string | null;
  /** A removed member may have back-dated it. */
  @Column('boolean') suspect!: boolean;
  /** The op in its wire form, without its value. */
  @Column('text') wire!: string;
  @Column('integer', { name: 'value_bytes' }) valueBytes!: number;
  /** The key of the member that supplied the value, which no signature covers. Null if there is no value. */
  @Column('text', { nullable: true }) supplier!: string | null;
  @Column('bytea', { name: 'sealed_value', nullable: true }) sealedValue!: Buffer | null;
}
