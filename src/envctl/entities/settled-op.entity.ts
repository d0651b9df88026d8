import { Column, Entity, PrimaryColumn } from 'typeorm';

/** An op of a branch that lost a fork. Its change was written again, overruled or dropped, so it never counts twice. */
@Entity('envctl_settled_ops')
export class SettledOpEntity {
  @PrimaryColumn('text') team!: string;
  @PrimaryColumn('text') environment!: string;
  @PrimaryColumn('text') hash!: string;
  /** A peer whose branch has the op. Empty for a branch that the hub gave up. */
  @PrimaryColumn('text', { name: 'peer_id' }) peerId!: string;
  /**
   * The op in its wire form, with its value. A stranded daemon may need the value again before it can send later ops.
   */
  @Column('bytea', { name: 'sealed_op' }) sealedOp!: Buffer;
}
