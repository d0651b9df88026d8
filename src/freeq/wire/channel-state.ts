// How events and syncs change a channel's modes and lists. This follows the Freeq server.
import {
  type ChannelState,
  cleaned,
  FLAGS,
  isSameNick,
  type Member,
  newState,
  nickIn,
  withEntries,
} from './channel.js';
import { isInviteFor } from './masks.js';
import type { ChannelInfo, FreeqEvent } from './messages.js';

type ModeEvent = Extract<FreeqEvent, { type: 'mode' }>;

/** The Freeq server reads only the first and last characters of `mode`. */
export const modeChangeIn = ({ mode }: ModeEvent) => ({ adding: mode.startsWith('+'), letter: mode.slice(-1) });

const toggled = (entries: string[], entry: string, adding: boolean) =>
  adding ? withEntries(entries, [entry]) : entries.filter((other) => other !== cleaned(entry, 512));

export function changeState(state: ChannelState, event: FreeqEvent, members: Member[]): void {
  if (event.type === 'join') {
    const joiner = { nick: nickIn(event.nick), did: event.did ?? null };
    state.invites = state.invites.filter((invite) => !isInviteFor(invite, joiner));
  } else if (event.type === 'topic') state.topic = cleaned(event.topic, 512);
  else if (event.type === 'invite') state.invites = withEntries(state.invites, [event.invitee]);
  else if (event.type === 'ban') state.bans = toggled(state.bans, event.mask, event.adding);
  else if (event.type === 'invite_exception')
    state.invite_exceptions = toggled(state.invite_exceptions, event.mask, event.adding);
  else if (event.type === 'channel_created') claim(state, event);
  else if (event.type === 'mode') setMode(state, event, members);
}

/** Takes the entry's flags, and adds the rest to what is there. */
export function merge(state: ChannelState, entry: ChannelInfo): void {
  claim(state, entry);
  for (const flag of Object.values(FLAGS)) state[flag] = entry[flag] ?? false;
  if (entry.topic != null) state.topic = cleaned(entry.topic, 512);
  if (entry.key != null) state.key = cleaned(entry.key, 512);
  for (const name of ['bans', 'invites', 'invite_exceptions'] as const)
    state[name] = withEntries(state[name], entry[name]);
}

export function stateIn(entry: ChannelInfo): ChannelState {
  const state = newState(entry.created_at);
  merge(state, entry);
  return state;
}

/** A channel's first founder is never replaced. */
function claim(state: ChannelState, { founder_did, did_ops }: Pick<ChannelInfo, 'founder_did' | 'did_ops'>): void {
  if (founder_did) state.founder_did ??= cleaned(founder_did, 512);
  state.did_ops = withEntries(state.did_ops, did_ops);
}

function setMode(state: ChannelState, event: ModeEvent, members: Member[]): void {
  const { adding, letter } = modeChangeIn(event);
  const { arg } = event;
  const flag = FLAGS[letter];
  if (flag) state[flag] = adding;
  if (letter === 'k') state.key = adding && arg != null ? cleaned(arg, 512) : null;
  if (letter !== 'o') return;
  // The op goes to the user's DID, and so outlasts a part.
  for (const { nick, did } of members) {
    const isTarget = did !== null && isSameNick(nick, arg ?? '');
    if (isTarget && (adding || did !== state.founder_did)) state.did_ops = toggled(state.did_ops, did, adding);
  }
}
