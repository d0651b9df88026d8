import { Column, Entity, PrimaryColumn } from 'typeorm';

/** The presence that the log last announced for a peer. The row outlives the peer until its `peer.offline` is logged. */
@Entity('announced_presence')
export class AnnouncedPresenceEntity {
  @PrimaryColumn('text') identity!: string;
  @Column('boolean') online!: boolean;
  /** The newest link that has been reported. What an older one reports is out of date. */
  @Column('bigint', { name: 'link_id' }) linkId!: number;
  /** For the event of a peer that has been removed. */
  @Column('text', { array: true }) tags!: string[];
  /** Rises with each report. */
  @Column('bigint') version!: number;
}
