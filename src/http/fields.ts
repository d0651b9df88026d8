// Each decorator declares a field of a request once, for class-validator and for the OpenAPI document.
import type { Type } from '@nestjs/common';
import { ValidateBy } from 'class-validator/cjs/decorator/common/ValidateBy.js';
import { isSoundPublicKey } from '../wire/ed25519.js';
import { isJsonObject } from '../wire/json-text.js';
import { splitHostPort } from '../wire/networks.js';
import { isName, isPeerId, isUuid } from '../wire/text.js';
import { Described } from './described.js';

export interface Rule {
  /** Completes "must be …". */
  expected: string;
  accepts(value: unknown): boolean;
  schema: object;
  /** Converts the text of a query parameter. */
  fromText?(text: string): unknown;
  nested?: Type<object>;
}

const RULES = Symbol('field rules');

export const rulesOf = (dto: Type<object>): ReadonlyMap<string, Rule> =>
  (Reflect.getMetadata(RULES, dto) as Map<string, Rule> | undefined) ?? new Map();

function field(rule: Rule, description: string, required: boolean): PropertyDecorator {
  return (prototype, property) => {
    const dto = prototype.constructor as Type<object>;
    Reflect.defineMetadata(RULES, new Map([...rulesOf(dto), [String(property), rule]]), dto);
    Described(({ ApiProperty }) => ApiProperty({ ...rule.schema, description, required }))(prototype, property);
    ValidateBy({
      name: 'rule',
      validator: {
        validate: (value: unknown) => (value === undefined ? !required : rule.accepts(value)),
        defaultMessage: (given) => `${given?.value === undefined ? 'is required and ' : ''}must be ${rule.expected}`,
      },
    })(prototype, property);
  };
}

export const Required = (rule: Rule, description: string) => field(rule, description, true);
export const Optional = (rule: Rule, description: string) => field(rule, description, false);

export const peerId: Rule = {
  expected: '1 to 128 letters, digits, dots, dashes or underscores',
  accepts: isPeerId,
  schema: { type: String, pattern: '^[A-Za-z0-9._-]{1,128}$' },
};

export const uuid: Rule = { expected: 'a UUID', accepts: isUuid, schema: { type: String, format: 'uuid' } };

export const textThat = (expected: string, test: (text: string) => boolean): Rule => ({
  expected,
  accepts: (value) => typeof value === 'string' && test(value),
  schema: { type: String },
});

export const line = (maxLength = 256): Rule => ({
  expected: `text of 1 to ${maxLength} characters on one line`,
  accepts: (value) => isName(value, maxLength),
  schema: { type: String, maxLength },
});

export const prose = (maxLength: number): Rule => ({
  expected: `text of at most ${maxLength} characters, without NUL`,
  accepts: (value) =>
    typeof value === 'string' && value.length <= maxLength && value.isWellFormed() && !value.includes('\0'),
  schema: { type: String, maxLength },
});

export const wholeNumber = (minimum: number, maximum = 1e9): Rule => ({
  expected: `a whole number from ${minimum} to ${maximum}`,
  accepts: (value) => typeof value === 'number' && Number.isInteger(value) && value >= minimum && value <= maximum,
  schema: { type: 'integer', minimum, maximum },
  fromText: (text) => (/^-?\d+$/.test(text) ? Number(text) : text),
});

export const boolean: Rule = {
  expected: 'true or false',
  accepts: (value) => typeof value === 'boolean',
  schema: { type: Boolean },
  fromText: (text) => (text === 'true' ? true : text === 'false' ? false : text),
};

export const choice = (choices: readonly string[]): Rule => ({
  expected: `one of ${choices.join(', ')}`,
  accepts: (value) => typeof value === 'string' && choices.includes(value),
  schema: { type: String, enum: choices },
});

export const publicKey: Rule = {
  expected: 'a raw Ed25519 public key in 64 hex digits',
  accepts: isSoundPublicKey,
  schema: { type: String, pattern: '^[0-9a-fA-F]{64}$' },
};

export const hostAndPort = textThat(
  'host:port, with an IPv6 address in brackets',
  (text) => splitHostPort(text) !== undefined,
);

export const httpUrl: Rule = {
  expected: 'an http:// or https:// URL without a user or password',
  accepts(value) {
    const url = isName(value, 2000) && URL.canParse(value) ? new URL(value) : undefined;
    return !!url && ['http:', 'https:'].includes(url.protocol) && !url.username && !url.password;
  },
  schema: { type: String, format: 'uri' },
};

/** Reads what `instant` accepts. A time without a zone is refused, since it would mean the server's. */
export function millisecondsOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  return /^\d{4}-\d\d-\d\d(T[\d:.]+(Z|[+-]\d\d:\d\d))?$/i.test(text) ? Date.parse(text) : NaN;
}

export const instant = textThat(
  'a time with its zone such as 2026-01-31T12:00:00Z, a date in UTC, or milliseconds since 1970',
  (text) => !Number.isNaN(millisecondsOf(text)),
);

export const listOf = (element: Rule, maxItems: number): Rule => ({
  expected: `a JSON list of at most ${maxItems} entries, each ${element.expected}`,
  accepts: (value) => Array.isArray(value) && value.length <= maxItems && value.every((each) => element.accepts(each)),
  schema: { ...element.schema, isArray: true, maxItems },
});

export const anyJson: Rule = { expected: 'a JSON value', accepts: () => true, schema: { type: Object, oneOf: [{}] } };

export const anyObject: Rule = { expected: 'an object', accepts: isJsonObject, schema: { type: Object } };

export const nested = (dto: Type<object>): Rule => ({ ...anyObject, schema: { type: dto }, nested: dto });

export const orNull = (rule: Rule): Rule => ({
  ...rule,
  expected: `${rule.expected}, or null`,
  accepts: (value) => value === null || rule.accepts(value),
  schema: { ...rule.schema, nullable: true },
});
