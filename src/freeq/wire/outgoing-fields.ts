// What each field of an outgoing event may hold. The types are those that the Freeq server parses, and the lengths
// those at which it cuts. It pastes most fields into IRC lines as they are, so they must not end a line or a parameter.
import { isJsonObject } from '../../wire/json-text.js';
import type { FreeqEvent } from './messages.js';

export interface FieldRule {
  expected: string;
  /** `literal` is the value's JSON text. */
  fits(value: unknown, literal?: string): boolean;
}

const MAX_TEXT = 40_000;
const MAX_RELAYED_TAGS = 16;

/** The Freeq server counts code points. */
const isWithin = (value: string, max: number) => value.length <= max || Array.from(value).length <= max;

const textRule = (expected: string, test: (value: string) => boolean): FieldRule => ({
  expected,
  fits: (value) => typeof value === 'string' && test(value),
});
const optional = (rule: FieldRule): FieldRule => ({
  expected: `${rule.expected}, or null`,
  fits: (value) => value == null || rule.fits(value),
});
const omissible = (rule: FieldRule): FieldRule => ({
  ...rule,
  fits: (value) => value === undefined || rule.fits(value),
});
const orEmpty = (rule: FieldRule): FieldRule => ({ ...rule, fits: (value) => value === '' || rule.fits(value) });

const anyText = textRule('text', () => true);
const flag: FieldRule = { expected: 'true or false', fits: (value) => typeof value === 'boolean' };
const unsigned: FieldRule = {
  expected: 'a whole number below 2^64, in digits alone',
  fits: (_, literal = '') => /^\d{1,20}$/.test(literal) && BigInt(literal) < 2n ** 64n,
};

const line = (max = Infinity) =>
  textRule(
    `text${max === Infinity ? '' : ` of at most ${max} characters`} without CR, LF or NUL`,
    (value) => !/[\r\n\0]/.test(value) && isWithin(value, max),
  );

/** One IRC parameter. A colon at its start would make it swallow the rest of the line. */
const word = (max: number, forbidden = '') =>
  textRule(
    `1 to ${max} characters, with no space, control character${forbidden && `, any of "${forbidden}"`} or leading colon`,
    (value) =>
      /^(?!:)[^\s\p{Cc}]+$/u.test(value) &&
      isWithin(value, max) &&
      !Array.from(forbidden).some((sign) => value.includes(sign)),
  );

const nick = word(64, '!@,');
const channelWord = word(200, ',');
/** The Freeq server lowercases a channel name, which can make the name longer. */
const channel = textRule(channelWord.expected, (value) => channelWord.fits(value.toLowerCase()));
const name = word(512);
const optionalName = optional(orEmpty(name));
const hostmask = textRule(
  `a nick or nick!user@host without spaces, where a nick is ${nick.expected}`,
  (value) => name.fits(value) && nick.fits(value.split('!')[0]),
);
const anyDid = textRule('a DID', (value) => value.startsWith('did:') && name.fits(value));
const userDid = textRule(
  'a did:plc, did:web or did:key of 12 to 256 characters',
  (value) => /^did:(plc|web|key):.{4}/.test(value) && Buffer.byteLength(value) <= 256 && name.fits(value),
);
const didList: FieldRule = {
  expected: 'a list of DIDs',
  fits: (value) => Array.isArray(value) && value.every((each) => anyDid.fits(each)),
};
const modeChange = textRule('one change, such as +o', (value) => /^[+-][a-zA-Z]$/.test(value));

const isTag = ([key, value]: [string, unknown]) => /^[^\s\p{Cc};=]+$/u.test(key) && line().fits(value);
const tags: FieldRule = {
  expected: 'an object of texts without CR, LF or NUL, whose names have no space, ";" or "="',
  fits: (value) => isJsonObject(value) && Object.entries(value).every(isTag),
};
const messageTags: FieldRule = {
  expected: `${tags.expected}, and with at most ${MAX_RELAYED_TAGS} +freeq.at/ tags, of 64 characters in a name and 4096 in a value`,
  fits(value) {
    if (!isJsonObject(value) || !tags.fits(value)) return false;
    const relayed = Object.entries(value).filter(([key]) => key.startsWith('+freeq.at/') && key !== '+freeq.at/sig');
    return (
      relayed.length <= MAX_RELAYED_TAGS && relayed.every(([key, text]) => isWithin(key, 64) && line(4096).fits(text))
    );
  },
};

const isBatchLine = (value: unknown) =>
  isJsonObject(value) && line(MAX_TEXT).fits(value.body) && omissible(flag).fits(value.concat);
const batchLines: FieldRule = {
  expected: `a list of objects, each with a body that is ${line(MAX_TEXT).expected}, and perhaps concat as true or false`,
  fits: (value) => Array.isArray(value) && value.every(isBatchLine),
};

const MASK = { channel, mask: name, set_by: nick, adding: flag };

export const OUTGOING_FIELDS: Record<FreeqEvent['type'], Record<string, FieldRule>> = {
  privmsg: {
    from: hostmask,
    target: channel,
    text: line(MAX_TEXT),
    msgid: optional(line()),
    sig: optional(line()),
    account: optionalName,
    recipient_did: optionalName,
    replaces_msgid: optional(line(100)),
    tags: omissible(messageTags),
    multiline_lines: optional(batchLines),
  },
  tagmsg: { from: hostmask, target: channel, tags, account: optionalName },
  join: {
    nick,
    channel,
    did: optional(userDid),
    handle: optionalName,
    is_op: omissible(flag),
    // It becomes a tag's value without being escaped.
    actor_class: optional(orEmpty(word(64, ';\\'))),
  },
  part: { nick, channel },
  quit: { nick, reason: line() },
  nick_change: { old: nick, new: nick },
  topic: { channel, topic: line(512), set_by: nick },
  invite: { channel, invitee: name, invited_by: nick },
  pin: { channel, msgid: line(100), pinned_by: nick, adding: omissible(flag) },
  act_route: {
    act_id: word(100),
    act_event_id: word(100),
    tags,
    target: channel,
    from: hostmask,
    account: optionalName,
  },
  av_session_created: {
    session_id: name,
    channel: orEmpty(channel),
    created_by_did: orEmpty(name),
    created_by_nick: orEmpty(nick),
    title: optional(line()),
    iroh_ticket: optional(orEmpty(word(MAX_TEXT))),
  },
  av_session_joined: { session_id: name, did: orEmpty(name), nick },
  av_session_left: { session_id: name, did: orEmpty(name) },
  av_session_ended: { session_id: name, ended_by: optionalName },
  mode: { channel, mode: modeChange, arg: optionalName, set_by: nick },
  kick: { nick, channel, by: nick, reason: line() },
  ban: MASK,
  invite_exception: MASK,
  channel_created: { channel, founder_did: optional(anyDid), did_ops: didList, created_at: unsigned },
  policy_sync: { channel, policy_json: optional(anyText), authority_set_json: optional(anyText) },
};
