import { isJsonObject, type JsonObject, JsonScanner, memberOf } from '../../wire/json-text.js';
import { Dropped, EVENT_TYPES, type FreeqEvent, readInner, withMembers } from './messages.js';
import { OUTGOING_FIELDS } from './outgoing-fields.js';

export interface OutgoingEvent {
  event: FreeqEvent;
  text: string;
}

/** Without an argument, `+k` would remove the key. */
const MODES_WITH_ARG = /^([+-][ohv]|\+k)$/;

const malformed = (detail: string) => new Dropped('malformed', detail);
const isEventType = (type: string): type is FreeqEvent['type'] => EVENT_TYPES.includes(type);

/**
 * Turns an application's message into an event, except for `event_id` and `origin`, which the link fills in. Throws for
 * anything that the Freeq server would alter, drop, or turn into a broken IRC line.
 */
export function toEvent(type: string, payloadText: string): OutgoingEvent {
  if (!isEventType(type)) throw new Dropped('unknown_type', `It must be one of ${EVENT_TYPES.join(', ')}.`);
  const given: unknown = JSON.parse(payloadText);
  if (!isJsonObject(given)) throw malformed('It must be a JSON object.');
  checkStrictJson(payloadText.trim());
  const escaped = type === 'privmsg' ? escapedLines(given) : {};
  const payload = { ...given, ...escaped };
  for (const [name, rule] of Object.entries(OUTGOING_FIELDS[type])) {
    const literal = typeof payload[name] === 'number' ? memberOf(payloadText, name)?.text : undefined;
    if (!rule.fits(payload[name], literal)) throw malformed(`In ${type}, ${name} must be ${rule.expected}.`);
  }
  const text = withMembers(payloadText, { type, event_id: '', origin: '', ...escaped });
  const event = readInner(text) as FreeqEvent;
  if (event.type === 'mode' && MODES_WITH_ARG.test(event.mode) && !event.arg)
    throw malformed(`The mode ${event.mode} needs an arg.`);
  return { event, text };
}

/** Freeq writes a line break as a backslash and an n, and marks the message with a tag. */
function escapedLines({ text, tags = {} }: JsonObject): JsonObject {
  if (typeof text !== 'string' || !text.includes('\n')) return {};
  return {
    text: text.replace(/\r?\n/g, '\\n'),
    tags: isJsonObject(tags) ? { ...tags, '+freeq.at/multiline': '' } : tags,
  };
}

/** The text goes out as it was written, and the Freeq server's parser refuses some text that `JSON.parse` accepts. */
function checkStrictJson(text: string): void {
  const scanner = new JsonScanner(text);
  if (text.startsWith('{')) {
    const names = new Set<string>();
    scanner.members((name, literal) => {
      checkStrictJson(literal);
      if (names.has(name)) throw malformed(`It has the field ${JSON.stringify(name.slice(0, 64))} twice.`);
      names.add(name);
      checkStrictJson(scanner.value());
    });
  } else if (text.startsWith('[')) scanner.elements(() => checkStrictJson(scanner.value()));
  else {
    const value: unknown = JSON.parse(text);
    if (typeof value === 'string' && !value.isWellFormed()) throw malformed('It has a lone surrogate.');
    if (typeof value === 'number' && !Number.isFinite(value)) throw malformed('It has a number that is out of range.');
  }
}
