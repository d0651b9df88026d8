export const MAX_MEMBERS = 5000;
const MAX_ENTRIES = 500;

export interface Member {
  nick: string;
  /** The peer whose user it is; null for a nick that this hub speaks under. */
  peerId: string | null;
  /**
   * For the hub's nick, the identity of the peer that it joined at. A member that an older release stored has no `via`,
   * and counts as joined at every peer.
   */
  via?: string;
  did: string | null;
  /** These two are kept for the hub's nicks only, to join with them again. */
  handle?: string | null;
  actorClass?: string | null;
  /** Whether the member's DID can make it an op. That requires a peer with full trust. */
  vouched: boolean;
  opped: boolean;
  voiced: boolean;
  halfOp?: boolean;
  /** A sync does not say who has a voice. */
  voiceUnknown?: boolean;
  /** Whether the member's join claimed op status. The claim counts only if the channel is then announced as new. */
  claimsOp?: boolean;
}

/** Whose event it is. The hub's own have a null `peerId`, and name the peer that they go to. */
export interface Source {
  peerId: string | null;
  isFull: boolean;
  to?: { id: string; identity: string };
}

export type Flag = 'topic_locked' | 'invite_only' | 'no_ext_msg' | 'moderated';
export const FLAGS: Record<string, Flag> = { i: 'invite_only', m: 'moderated', n: 'no_ext_msg', t: 'topic_locked' };

/** All of a channel but its members. */
export interface ChannelState extends Record<Flag, boolean> {
  topic: string | null;
  founder_did: string | null;
  did_ops: string[];
  created_at: number;
  key: string | null;
  bans: string[];
  invites: string[];
  invite_exceptions: string[];
}

export interface Channel extends ChannelState {
  name: string;
  members: Member[];
}

/** The Freeq server strips these characters and cuts at these lengths. The hub does the same, so that names match. */
export function cleaned(text: string, maxLength: number): string {
  const stripped = text.slice(0, 4 * maxLength).replace(/[\r\n\0]/g, '');
  // The Freeq server counts code points.
  const cut = stripped.length <= maxLength ? stripped : Array.from(stripped).slice(0, maxLength).join('');
  return cut.toWellFormed();
}

export const channelName = (name: string): string => cleaned(name, 200).toLowerCase();
export const nickIn = (from: string): string => cleaned(cleaned(from, 512).split('!')[0] ?? '', 64);
export const isSameNick = (a: string, b: string): boolean => a.toLowerCase() === b.toLowerCase();
export const isChannel = (target: string): boolean => /^[#&]/.test(target);

/** A channel that the hub learns of from a peer starts as +nt. */
export const newState = (createdAt: number): ChannelState => ({
  topic: null,
  founder_did: null,
  did_ops: [],
  created_at: createdAt,
  topic_locked: true,
  no_ext_msg: true,
  invite_only: false,
  moderated: false,
  key: null,
  bans: [],
  invites: [],
  invite_exceptions: [],
});

export const newChannel = (name: string, createdAt: number): Channel => ({ name, ...newState(createdAt), members: [] });

export const newMember = (nick: string, did: string | null | undefined, { peerId, isFull, to }: Source): Member => ({
  nick: nickIn(nick),
  peerId,
  via: to?.identity,
  did: did ? cleaned(did, 512) : null,
  vouched: isFull,
  opped: false,
  voiced: false,
});

export const belongsTo = ({ peerId, via }: Member, source: Source): boolean =>
  peerId === source.peerId && (via === undefined || via === source.to?.identity);

export function memberIn(members: Member[], source: Source, from: string): Member | undefined {
  const nick = nickIn(from);
  return members.find((member) => belongsTo(member, source) && isSameNick(member.nick, nick));
}

export const hasOpDid = ({ founder_did, did_ops }: ChannelState, { did }: Member): boolean =>
  did !== null && (did === founder_did || did_ops.includes(did));

export const isOp = (state: ChannelState, member: Member): boolean =>
  member.opped || (member.vouched && hasOpDid(state, member));

export const withEntries = (entries: string[], added: string[] = []): string[] =>
  [...new Set([...entries, ...added.slice(0, MAX_ENTRIES).map((entry) => cleaned(entry, 512))])].slice(0, MAX_ENTRIES);
