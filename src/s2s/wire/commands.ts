import { isJsonObject, type JsonObject, memberOf } from '../../wire/json-text.js';
import { isName } from '../../wire/text.js';
import { S2sError } from './errors.js';

export const PUSH = 's2s.command.push';
export const HEALTH_CHECK = 's2s.health.check';
export const DEFAULT_PRIORITY = 100;

/** The server's requests to which no answer is due. */
export const UNANSWERED = ['s2s.engine.pause', 's2s.engine.shutdown', 's2s.config.bump'];

export interface Push {
  type: string;
  idemKey: string;
  /** JSON text, as it was sent. */
  payload: string;
  priority: number;
  dueAt?: number;
  correlationId?: string;
}

/** twclone matches types without regard to case. */
export const isControl = (type: string): boolean => /^(s2s|admin|world)\./i.test(type);

const isInteger = (value: unknown): value is number => Number.isSafeInteger(value);

/** `payload` is the parsed member of that name in `frameText`. */
export function readPush(payload: JsonObject, frameText: string): Push {
  const { cmd_type: type, idem_key: idemKey } = payload;
  const [priority, dueAt, correlationId] = [
    payload.priority ?? DEFAULT_PRIORITY,
    payload.due_at ?? undefined,
    payload.correlation_id ?? undefined,
  ];
  if (!isName(type) || !isName(idemKey))
    throw new S2sError('bad_request', 'cmd_type and idem_key must be text of 1 to 256 characters on one line.');
  if (!isJsonObject(payload.payload)) throw new S2sError('bad_request', "The command's payload must be an object.");
  if (!isInteger(priority) || Math.abs(priority) >= 2 ** 31)
    throw new S2sError('bad_request', 'priority must be a whole number of 32 bits.');
  if (dueAt !== undefined && !isInteger(dueAt))
    throw new S2sError('bad_request', 'due_at must be whole seconds since 1970.');
  if (correlationId !== undefined && typeof correlationId !== 'string')
    throw new S2sError('bad_request', 'correlation_id must be text.');
  return {
    type,
    idemKey,
    priority,
    dueAt,
    correlationId,
    payload: memberOf(frameText, 'payload', 'payload')?.text ?? '{}',
  };
}

export const writePush = ({ type, idemKey, payload, priority, dueAt, correlationId }: Push): string =>
  `${JSON.stringify({ cmd_type: type, idem_key: idemKey, priority, due_at: dueAt, correlation_id: correlationId }).slice(0, -1)},"payload":${payload}}`;

/** The payloads of the four admin RPCs, which travel as commands. */
export interface AdminRpcs {
  'admin.engine.force_tick.v1': { job_type: string; scope?: string; scope_id?: number | string };
  'admin.config.set.v1': { key: string; value: unknown; expires_at?: number | string };
  'world.set_sector_status.v1': { sector_id: number; status: string };
  'admin.player.update_all_ships.v1': { update_field: string; new_value: unknown; reason?: string };
}

export interface ServerRequests {
  's2s.engine.shutdown': { grace_ms?: number; reason?: string };
  's2s.engine.pause': { reason?: string };
  's2s.broadcast.sweep': { since_ts?: number };
  's2s.config.bump': { version?: number };
}

const FORMS = {
  text: (value: unknown) => typeof value === 'string' && value !== '',
  'a whole number': isInteger,
  'text or a whole number': (value: unknown) => typeof value === 'string' || isInteger(value),
  given: () => true,
};

type PayloadsByType = AdminRpcs & ServerRequests;
type Field = [form: keyof typeof FORMS, required?: 'required'];

const FIELDS: { [Type in keyof PayloadsByType]: Record<keyof PayloadsByType[Type], Field> } = {
  'admin.engine.force_tick.v1': {
    job_type: ['text', 'required'],
    scope: ['text'],
    scope_id: ['text or a whole number'],
  },
  'admin.config.set.v1': {
    key: ['text', 'required'],
    value: ['given', 'required'],
    expires_at: ['text or a whole number'],
  },
  'world.set_sector_status.v1': { sector_id: ['a whole number', 'required'], status: ['text', 'required'] },
  'admin.player.update_all_ships.v1': {
    update_field: ['text', 'required'],
    new_value: ['given', 'required'],
    reason: ['text'],
  },
  's2s.engine.shutdown': { grace_ms: ['a whole number'], reason: ['text'] },
  's2s.engine.pause': { reason: ['text'] },
  's2s.broadcast.sweep': { since_ts: ['a whole number'] },
  's2s.config.bump': { version: ['a whole number'] },
};

/** What is missing or mistyped in the payload of a type that the spec knows. Other members may be added. */
export function payloadFaults(type: string, payload: JsonObject): { field: string; message: string }[] {
  const fields: Record<string, Field> = Object.hasOwn(FIELDS, type) ? FIELDS[type as keyof PayloadsByType] : {};
  return Object.entries(fields).flatMap(([name, [form, required]]) => {
    const value = payload[name];
    const isFine = value === undefined || (value === null && !required) ? !required : FORMS[form](value);
    return isFine ? [] : [{ field: `payload.${name}`, message: `must be ${form}` }];
  });
}

/**
 * A type that starts with `s2s.` is sent as a frame of that type. Any other type is sent as a command, whose `idem_key`
 * is the message's id and so stays the same on a resend.
 */
export const frameOf = ({
  id,
  type,
  payload,
}: {
  id: string;
  type: string;
  payload: string;
}): { type: string; payload: string } =>
  type.startsWith('s2s.')
    ? { type, payload }
    : { type: PUSH, payload: writePush({ type, idemKey: id, payload, priority: DEFAULT_PRIORITY }) };
