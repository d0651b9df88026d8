import { type ChannelState, isSameNick, type Member } from './channel.js';

type User = Pick<Member, 'nick' | 'did'>;

/** IRC's `*` and `?`, without a regular expression, which a peer's mask could make run for ever. */
function fitsMask(text: string, mask: string): boolean {
  let at = 0;
  let inMask = 0;
  let star = -1;
  let resumeAt = 0;
  while (at < text.length) {
    if (mask[inMask] === '*') {
      star = inMask;
      resumeAt = at;
      inMask++;
    } else if (mask[inMask] === '?' || mask[inMask] === text[at]) {
      at++;
      inMask++;
    } else if (star < 0) {
      return false;
    } else {
      // Backtrack: the last `*` matches one more character.
      resumeAt++;
      at = resumeAt;
      inMask = star + 1;
    }
  }
  return /^\**$/.test(mask.slice(inMask));
}

const matches = (mask: string, hostmask: string, did: string | null) =>
  mask.startsWith('did:') ? mask === did : fitsMask(hostmask.toLowerCase(), mask.toLowerCase());

/** How a Freeq server checks bans for a user of another server. It uses `s2s` as that user's host. */
export const isBannedRemotely = ({ bans }: ChannelState, { nick, did }: User): boolean =>
  bans.some((mask) => matches(mask, `${nick}!${nick}@s2s`, did));

export const isInvitedRemotely = ({ invites }: ChannelState, { nick, did }: User): boolean =>
  invites.some((invite) => invite === did || invite === `nick:${nick}`);

/** The user's own server matches the real host, which the hub is not told. So only a ban on every host counts. */
export const isBannedEverywhere = (state: ChannelState, user: User): boolean =>
  isBannedRemotely(state, user) && state.bans.some((mask) => matches(mask, `${user.nick}!*@*`, user.did));

export const isInviteFor = (invite: string, { nick, did }: User): boolean =>
  invite === did || isSameNick(invite.replace(/^nick:/, ''), nick);

/** The user's own server also honours exceptions. Their host part cannot be checked here. */
export function mayBeInvited({ invites, invite_exceptions }: ChannelState, user: User): boolean {
  const mayFit = (mask: string) => {
    const nickPart = mask.includes('!') ? mask.split('!')[0] : mask.split('@')[0];
    return matches(mask.startsWith('did:') ? mask : (nickPart ?? ''), user.nick, user.did);
  };
  return [...invites, ...invite_exceptions].some((entry) => isInviteFor(entry, user)) || invite_exceptions.some(mayFit);
}
