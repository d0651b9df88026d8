import { Column, Entity, PrimaryColumn } from 'typeorm';

/** What is kept of a removed peer, so that the authority of its events can still be checked. */
@Entity('removed_peers')
export class RemovedPeerEntity {
  @PrimaryColumn('text')
  id!: string;

  @PrimaryColumn('integer')
  generation!: number;

  @Column('boolean')
  revoked!: boolean;

  @Column('timestamptz', { name: 'created_at' })
  createdAt!: Date;
}
