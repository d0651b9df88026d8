import { Column, Entity, PrimaryColumn } from 'typeorm';

@Entity('envctl_teams')
export class TeamEntity {
  @PrimaryColumn('text') name!: string;
  /** New with each change, so that replicas reload only what changed. */
  @Column('uuid') version!: string;
  /** The chain and its proposals, which hold invite codes. */
  @Column('bytea', { name: 'sealed_team', nullable: true }) sealedTeam!: Buffer | null;
}

/** The head of an environment's ops chain. */
@Entity('envctl_environments')
export class EnvironmentEntity {
  @PrimaryColumn('text') team!: string;
  @PrimaryColumn('text', { name: 'name' }) environment!: string;
  @Column('bigint', { name: 'next_seq' }) nextSeq!: number;
  /** Empty for an empty chain. */
  @Column('text', { name: 'head_hash' }) headHash!: string;
  /** No daemon is known to have the ops from here on. */
  @Column('bigint', { name: 'loose_from' }) looseFrom!: number;
  /** The last op that went out to each daemon, by its key. It may or may not have taken it. */
  @Column('jsonb') lent!: Record<string, number>;
  /** Peers whose chains cannot be reconciled with this one. */
  @Column('text', { name: 'forked_with', array: true }) forkedWith!: string[];
  /** How far the chain went when the hub first heard of it. */
  @Column('bigint', { name: 'history_through' }) historyThrough!: number;
}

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
  /** A removed member may have back-dated it. */
  @Column('boolean') suspect!: boolean;
  /** The op as it travels, without its value. */
  @Column('text') wire!: string;
  @Column('integer', { name: 'value_bytes' }) valueBytes!: number;
  /** The key of whoever gave the value, which no signature covers. Null where there is none. */
  @Column('text', { nullable: true }) supplier!: string | null;
  @Column('bytea', { name: 'sealed_value', nullable: true }) sealedValue!: Buffer | null;
}

@Entity('envctl_errands')
export class ErrandEntity {
  @PrimaryColumn('uuid') id!: string;
  @Column('text', { name: 'peer_id' }) peerId!: string;
  @Column('timestamptz', { name: 'expires_at' }) expiresAt!: Date;
  @Column('bytea', { name: 'sealed_task' }) sealedTask!: Buffer;
  @Column('bytea', { name: 'sealed_outcome', nullable: true }) sealedOutcome!: Buffer | null;
}
