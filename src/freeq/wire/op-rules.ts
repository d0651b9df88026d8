// Who may do what in a channel. A Freeq server applies different rules to its own users and to other servers' users. A
// peer's event is accepted if either set of rules allows it. The hub's nicks always count as another server's users.
import { modeChangeIn } from './channel-state.js';
import {
  type ChannelState,
  hasOpDid,
  isChannel,
  isOp,
  isSameNick,
  MAX_MEMBERS,
  type Member,
  memberIn,
  newMember,
  nickIn,
  type Source,
} from './channel.js';
import { isBannedEverywhere, isBannedRemotely, isInvitedRemotely, mayBeInvited } from './masks.js';
import type { FreeqEvent } from './messages.js';

/** The channel that an event acts in and the nick that acts, if it has them. */
export function actorOf(event: FreeqEvent): { channel: string; from: string } | undefined {
  if (event.type === 'privmsg' || event.type === 'tagmsg')
    return isChannel(event.target) ? { channel: event.target, from: event.from } : undefined;
  if (event.type === 'join') return { channel: event.channel, from: event.nick };
  if (event.type === 'kick') return { channel: event.channel, from: event.by };
  if (event.type === 'invite') return { channel: event.channel, from: event.invited_by };
  if (event.type === 'pin') return { channel: event.channel, from: event.pinned_by };
  const isSetting =
    event.type === 'topic' || event.type === 'mode' || event.type === 'ban' || event.type === 'invite_exception';
  return isSetting ? { channel: event.channel, from: event.set_by } : undefined;
}

/** Why the nick `from` may not do this, worded as the end of a sentence about that nick. */
export function whyRefused(
  event: FreeqEvent,
  from: string,
  source: Source,
  state: ChannelState,
  members: Member[],
): string | undefined {
  const isOwn = source.peerId === null;
  if (event.type === 'privmsg') return whySilenced(from, source, state, members);
  const member = memberIn(members, source, from);
  if (event.type === 'join') {
    if (member) return undefined;
    const joiner = newMember(from, event.did, source);
    return isOwn ? whyOwnJoinFails(state, joiner) : whyJoinFails(state, joiner, members);
  }
  if (!needsOp(event, state, isOwn) || (member && isOp(state, member))) return undefined;
  if (member?.halfOp && !isOwn && isForHalfOps(event)) return undefined;
  return `is not an op, which ${event.type} needs`;
}

/** Between servers not even the founder is exempt, and an invite exception counts for nothing. */
export function whyOwnJoinFails(state: ChannelState, joiner: Member): string | undefined {
  if (isBannedRemotely(state, joiner)) return 'is banned';
  if (state.invite_only && !isInvitedRemotely(state, joiner)) return 'needs an invite, as the channel is invite-only';
  return undefined;
}

function whyJoinFails(state: ChannelState, joiner: Member, members: Member[]): string | undefined {
  // A server creates such a channel anew for whoever joins it.
  const isAbandoned = members.length === 0 && state.founder_did === null && state.topic === null;
  if (isAbandoned || isOp(state, joiner)) return undefined;
  if (isBannedEverywhere(state, joiner)) return 'is banned';
  return state.invite_only && !mayBeInvited(state, joiner) ? 'is not invited' : undefined;
}

/** The Freeq server looks the speaker up by nick alone, and does not check bans. */
function whySilenced(from: string, source: Source, state: ChannelState, members: Member[]): string | undefined {
  const nick = nickIn(from);
  const namesakes = members.filter((member) => isSameNick(member.nick, nick));
  // The member list is full, so the speaker may be a member that the hub could not store.
  if (namesakes.length === 0 && members.length >= MAX_MEMBERS) return undefined;
  if (state.no_ext_msg && namesakes.length === 0) return 'has to join before speaking';
  if (!state.moderated || namesakes.some((member) => member.opped || hasOpDid(state, member))) return undefined;
  if (source.peerId === null) return 'is not an op, and the channel is moderated';
  const mayHaveVoice = namesakes.some(({ voiced, halfOp, voiceUnknown }) => voiced || halfOp || voiceUnknown);
  return mayHaveVoice ? undefined : 'has no voice, and the channel is moderated';
}

function needsOp({ type }: FreeqEvent, state: ChannelState, isOwn: boolean): boolean {
  if (type === 'topic') return state.topic_locked;
  if (type === 'invite') return state.invite_only;
  if (type === 'pin') return isOwn;
  return type !== 'tagmsg';
}

function isForHalfOps(event: FreeqEvent): boolean {
  if (event.type === 'mode') return modeChangeIn(event).letter === 'v';
  return event.type === 'kick' || event.type === 'ban' || event.type === 'invite_exception';
}
