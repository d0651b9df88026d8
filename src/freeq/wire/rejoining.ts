// How the hub's nicks return to their channels on a new link.
// A join cannot take a nick back into an invite-only channel, as its invite was used up. Only a sync entry can.
// The peer adopts an entry's modes, so the entry repeats those that the peer has just reported, and holds no lists.
import { type Channel, type ChannelState, hasOpDid, type Member } from './channel.js';
import { Dropped } from './messages.js';
import { type OutgoingEvent, toEvent } from './outgoing.js';

/** The Freeq server reads at most this many entries of a sync. */
export const MAX_SYNC_ENTRIES = 500;

export const rejoinOf = (channel: string, { nick, did, handle, actorClass }: Member): OutgoingEvent =>
  toEvent('join', JSON.stringify({ nick, channel, did, handle, actor_class: actorClass }));

/** An older release stored nicks, DIDs and channel names that must not go out. */
export function canRejoin(channel: string, member: Member): boolean {
  try {
    rejoinOf(channel, member);
    return true;
  } catch (error) {
    if (error instanceof Dropped) return false;
    throw error;
  }
}

/**
 * If someone in a channel is an op by DID, any sync entry for that channel makes the Freeq server de-op those of its
 * own users who are ops without a DID.
 */
export function wouldDeopUsers({ members }: Channel, view: ChannelState, peerId: string): boolean {
  const hasGuestOp = members.some((member) => member.peerId === peerId && member.opped && !hasOpDid(view, member));
  const mayHaveOtherOp =
    view.founder_did !== null ||
    view.did_ops.length > 0 ||
    members.some((member) => member.peerId !== peerId && member.peerId !== null && member.opped);
  return hasGuestOp && mayHaveOtherOp;
}

export function syncEntry(name: string, view: ChannelState, members: Member[]): object {
  const { topic_locked, invite_only, no_ext_msg, moderated, key, created_at } = view;
  return {
    name,
    nicks: members.map(({ nick }) => nick),
    nick_info: members.map(({ nick, did, actorClass }) => ({ nick, did, actor_class: actorClass })),
    did_ops: [],
    // The Freeq server ignores this field, but could not parse a value outside this range.
    created_at: Math.min(Math.max(created_at, 0), Number.MAX_SAFE_INTEGER),
    topic_locked,
    invite_only,
    no_ext_msg,
    moderated,
    key,
  };
}
