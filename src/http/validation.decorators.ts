import { applyDecorators } from '@nestjs/common';
import { ApiProperty, ApiPropertyOptional } from '@nestjs/swagger';
import {
  isISO8601,
  ArrayMaxSize,
  IsInt,
  Matches,
  Max,
  Min,
  ValidateBy,
  ValidateIf,
  type ValidationOptions,
} from 'class-validator';
import { isSoundPublicKey } from '../wire/ed25519.js';
import { isNetwork, splitHostPort } from '../wire/networks.js';
import { MAX_TAGS } from '../wire/tags.js';
import { isName, isPeerId, PEER_ID } from '../wire/text.js';

// Checks that many DTOs share. Each words all of its failures alike, and describes itself to Swagger.

/** Like `IsOptional`, which would also let null pass. */
export const IsOmittable = (): PropertyDecorator =>
  applyDecorators(
    ValidateIf((_, value) => value !== undefined),
    ApiPropertyOptional(),
  );

/** For what no stock decorator can check. `expected` completes "must be …". */
export function IsTextThat(
  expected: string,
  test: (text: string) => boolean,
  options?: ValidationOptions,
): PropertyDecorator {
  const validator = { validate: (value: unknown) => typeof value === 'string' && test(value) };
  return ValidateBy({ name: 'isTextThat', validator }, { message: `must be ${expected}`, ...options });
}

export const PEER_ID_RULE = '1 to 128 letters, digits, dots, dashes or underscores';

export const IsPeerId = (options?: ValidationOptions): PropertyDecorator =>
  applyDecorators(
    Matches(PEER_ID, { message: `must be ${PEER_ID_RULE}`, ...options }),
    ApiProperty({ pattern: PEER_ID.source }),
  );

const lineRule = (maxLength: number) => `text of 1 to ${maxLength} characters on one line`;

export const IsLine = (maxLength = 256): PropertyDecorator =>
  applyDecorators(
    IsTextThat(lineRule(maxLength), (text) => isName(text, maxLength)),
    ApiProperty({ maxLength }),
  );

/** Any text that PostgreSQL stores unchanged. */
export function IsText(maxLength: number, { orNull = false } = {}): PropertyDecorator {
  return applyDecorators(
    ValidateIf((_, value) => !(orNull && value === null)),
    IsTextThat(
      `text of at most ${maxLength} characters, without NUL${orNull ? ', or null' : ''}`,
      (text) => text.length <= maxLength && text.isWellFormed() && !text.includes('\0'),
    ),
    ApiProperty({ maxLength }),
  );
}

export function IsIntBetween(minimum: number, maximum = 1e9): PropertyDecorator {
  const options = { message: `must be a whole number from ${minimum} to ${maximum}` };
  return applyDecorators(
    IsInt(options),
    Min(minimum, options),
    Max(maximum, options),
    ApiProperty({ type: 'integer', minimum, maximum }),
  );
}

export function IsNumberBetween(minimum: number, maximum: number): PropertyDecorator {
  const options = { message: `must be a number from ${minimum} to ${maximum}` };
  return applyDecorators(
    Min(minimum, options),
    Max(maximum, options),
    ApiProperty({ type: 'number', minimum, maximum }),
  );
}

/** For `Transform` on a query parameter. `Number` alone would also take 1e3 and 0x10. */
export const toInteger = ({ value }: { value: unknown }): unknown =>
  typeof value === 'string' && /^-?\d+$/.test(value) ? Number(value) : value;

/** A list of texts that each pass `test`. */
export function IsTextList(maxItems: number, expected: string, test: (text: string) => boolean): PropertyDecorator {
  const message = `must be a JSON list of at most ${maxItems} entries, each ${expected}`;
  return applyDecorators(
    ArrayMaxSize(maxItems, { message }),
    IsTextThat(expected, test, { each: true, message }),
    ApiProperty({ type: [String], maxItems }),
  );
}

export const IsLineList = (maxItems: number): PropertyDecorator => IsTextList(maxItems, lineRule(256), isName);

export const IsNetworkList = (maxItems: number): PropertyDecorator =>
  IsTextList(maxItems, 'an address or a range such as 10.0.0.0/8', isNetwork);

const PUBLIC_KEY_RULE = 'a raw Ed25519 public key in 64 hex digits';

export const IsPublicKey = (): PropertyDecorator =>
  applyDecorators(IsTextThat(PUBLIC_KEY_RULE, isSoundPublicKey), ApiProperty({ pattern: '^[0-9a-fA-F]{64}$' }));

export const IsPublicKeyList = (maxItems: number): PropertyDecorator =>
  IsTextList(maxItems, PUBLIC_KEY_RULE, isSoundPublicKey);

export const IsHostAndPort = (): PropertyDecorator =>
  IsTextThat('host:port, with an IPv6 address in brackets', (text) => splitHostPort(text) !== undefined);

// Not `IsUrl`: the URL has to be checked by the same parser that the hub later dials it with.
function isHttpUrl(text: string): boolean {
  if (!isName(text, 2000) || !URL.canParse(text)) return false;
  const { protocol, username, password } = new URL(text);
  return ['http:', 'https:'].includes(protocol) && !username && !password;
}

const HTTP_URL_RULE = 'an http:// or https:// URL without a user or password';

export const IsHttpUrlList = (maxItems: number): PropertyDecorator => IsTextList(maxItems, HTTP_URL_RULE, isHttpUrl);

export const IsHttpUrl = (): PropertyDecorator =>
  applyDecorators(IsTextThat(HTTP_URL_RULE, isHttpUrl), ApiProperty({ format: 'uri' }));

/** Reads what `IsInstant` accepts. A time without a zone is refused, since it would mean the server's. */
export function millisecondsOf(text: string | undefined): number | undefined {
  if (text === undefined) return undefined;
  if (/^\d{1,15}$/.test(text)) return Number(text);
  // In a query, a plus that was not escaped arrives as a space.
  const [, day = '', time = ''] = /^(\d{4}-\d\d-\d\d)(T[\d:.]+(?:Z|[+ -]\d\d:\d\d))?$/i.exec(text) ?? [];
  // `Date.parse` would take the 30th of February for a day in March.
  return isISO8601(day, { strict: true }) ? Date.parse(day + time.replace(' ', '+')) : NaN;
}

export const IsInstant = (): PropertyDecorator =>
  IsTextThat(
    'a time with its zone such as 2026-01-31T12:00:00Z, a date in UTC, or milliseconds since 1970',
    (text) => !Number.isNaN(millisecondsOf(text)),
  );

export const IsTagList = (): PropertyDecorator => IsTextList(MAX_TAGS, PEER_ID_RULE, isPeerId);
