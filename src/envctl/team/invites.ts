import { randomInt } from 'node:crypto';
import { list, Malformed, type Reader, string, struct } from '../wire/go-json.js';
import { pubkeyHashOf } from '../wire/keys.js';
import { time } from '../wire/time.js';
import { member } from './actions.js';
import type { Chain } from './chain.js';

const ALPHABET = 'ABCDEFGHJKMNPQRSTUVWXYZ23456789';

const invite = struct({
  code: string,
  name: string,
  pubkey_hash: string,
  role: string,
  environments: list(string),
  expires_at: time,
});

/** Where a subject stands in the chain, and who put it there. */
interface Placed {
  index: number;
  proposer: string;
}

export type Invite = ReturnType<typeof invite> & Placed;

export const normalCode = (code: string): string => code.toUpperCase().replace(/[-\s]/g, '');
export const isCode = (code: string): boolean => new RegExp(`^[${ALPHABET}]{9}$`).test(normalCode(code));

export const newCode = (): string =>
  Array.from({ length: 3 }, () =>
    Array.from({ length: 3 }, () => ALPHABET.charAt(randomInt(ALPHABET.length))).join(''),
  ).join('-');

/** Nothing reads an invite's subject when it is appended, so it may be anything. */
function subjectsOf<Subject>(chain: Chain, action: string, read: Reader<Subject>): (Subject & Placed)[] {
  return chain.blocks.flatMap((block) => {
    try {
      return block.action === action ? [{ ...read(block.subject), index: block.index, proposer: block.proposer }] : [];
    } catch (error) {
      if (error instanceof Malformed) return [];
      throw error;
    }
  });
}

const usedCodes = (chain: Chain) =>
  new Set(subjectsOf(chain, 'add_member', member).map(({ invite_code }) => normalCode(invite_code)));

/** The invite that lets this key join, or why there is none. */
export function redeemable(
  chain: Chain,
  code: string,
  key: string,
  nowNs: bigint,
): Invite | 'unknown_code' | 'used' | 'expired' | 'wrong_key' {
  const found = subjectsOf(chain, 'invite', invite).find((each) => normalCode(each.code) === normalCode(code));
  if (!found || chain.dissolved) return 'unknown_code';
  if (usedCodes(chain).has(normalCode(code))) return 'used';
  // Invites cannot be revoked, so an unused one from before a member's removal must not readmit that member.
  if (nowNs > found.expires_at.ns || found.index < (chain.removalOf(key)?.index ?? 0)) return 'expired';
  return found.pubkey_hash.toLowerCase() === pubkeyHashOf(key) ? found : 'wrong_key';
}

/** Includes expired invites. */
export function unusedInvites(chain: Chain): Invite[] {
  const used = usedCodes(chain);
  return chain.dissolved ? [] : subjectsOf(chain, 'invite', invite).filter(({ code }) => !used.has(normalCode(code)));
}
