// The documents of the REST API under /freeq.

export interface ChannelDocument {
  name: string;
  topic: string | null;
  /** Such as `+nt`. A key shows as `k`, without its value. */
  modes: string;
  founderDid: string | null;
  didOps: string[];
  /** The nicks of the members who are ops. */
  ops: string[];
  bans: string[];
  invites: string[];
  inviteExceptions: string[];
  /** `peerId` is null for a nick that this hub speaks under. */
  members: { nick: string; peerId: string | null; did: string | null; op: boolean; voiced: boolean }[];
}

export interface RotationDocument {
  endpointId: string;
  previousEndpointId: string;
  /** Peers that were not linked, and so did not hear of it. */
  notTold: string[];
}
