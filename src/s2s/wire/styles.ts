import { type JsonStyle, type Member, Unwritable } from '../../wire/json-rewrite.js';
import { isJsonObject, type JsonObject, MAX_JSON_DEPTH, measured } from '../../wire/json-text.js';

const isInteger = (literal: string) => !/[.eE]/.test(literal);

function finite(literal: string): number {
  const value = Number(literal);
  if (!Number.isFinite(value)) throw new Unwritable('has a number that is too large');
  return value;
}

function wellFormed(value: string): string {
  if (!value.isWellFormed()) throw new Unwritable('has a lone surrogate');
  return JSON.stringify(value);
}

/** RFC 8785, for the `spec` dialect. What two parsers could read differently is refused. */
export const CANONICAL: JsonStyle = {
  string: wellFormed,
  number(literal) {
    const value = finite(literal);
    if (isInteger(literal) && !Number.isSafeInteger(value))
      throw new Unwritable('has an integer beyond 2^53, which has to be sent as a string');
    return String(value);
  },
  members(members) {
    members.sort(([a], [b]) => (a < b ? -1 : a > b ? 1 : 0));
    if (members.some(([name], index) => name === members[index + 1]?.[0])) throw new Unwritable('has a repeated name');
    return members;
  },
};

/**
 * The canonical form of a value that was parsed from `text`, at a fraction of the cost of a rewrite. The member `sig`
 * of the object `auth` is left out. Undefined wherever parsing may have hidden something.
 */
export function quickCanonical(value: JsonObject, text: string, auth?: JsonObject): string | undefined {
  const { depth, names } = measured(text);
  if (depth > MAX_JSON_DEPTH) return undefined;
  // A string that was read without an escape needs none.
  const quoted = text.includes('\\') ? (string: string) => JSON.stringify(string) : (string: string) => `"${string}"`;
  let namesMet = 0;
  let isExact = true;
  const write = (part: unknown): string => {
    if (typeof part === 'string') return quoted(part);
    if (typeof part === 'number' && Math.abs(part) > Number.MAX_SAFE_INTEGER) isExact = false;
    if (!isJsonObject(part)) return Array.isArray(part) ? `[${part.map(write).join()}]` : String(part);
    let members = '';
    for (const name of Object.keys(part).sort()) {
      namesMet++;
      if (part !== auth || name !== 'sig') members += `${members && ','}${quoted(name)}:${write(part[name])}`;
    }
    return `{${members}}`;
  };
  const canonical = write(value);
  // This is how a lone surrogate comes out.
  return isExact && namesMet === names && !canonical.includes('\\ud') ? canonical : undefined;
}

/** The first 17 digits and their exponent. C's printf rounds an exact tie to even, where JavaScript rounds it up. */
function seventeenDigits(magnitude: number): { digits: string; exponent: number } {
  const exact = magnitude.toExponential(100);
  const isEvenTie = /^\d\.\d{15}[02468]50*e/.test(exact);
  const [mantissa = '', exponent] = (isEvenTie ? exact : magnitude.toExponential(16)).split('e');
  return { digits: mantissa.replace('.', '').slice(0, 17).replace(/0+$/, ''), exponent: Number(exponent) };
}

function janssonDouble(value: number): string {
  const sign = value < 0 || Object.is(value, -0) ? '-' : '';
  const { digits, exponent } = seventeenDigits(Math.abs(value));
  if (exponent < -4 || exponent > 16)
    return `${sign}${digits.charAt(0)}${digits.length > 1 ? '.' : ''}${digits.slice(1)}e${exponent}`;
  if (exponent < 0) return `${sign}0.${'0'.repeat(-exponent - 1)}${digits}`;
  return `${sign}${digits.slice(0, exponent + 1).padEnd(exponent + 1, '0')}.${digits.slice(exponent + 1) || '0'}`;
}

/** Compact output as the Jansson 2.14 library writes it, for the `twclone` dialect. */
export const JANSSON: JsonStyle = {
  string(value) {
    if (value.includes('\0')) throw new Unwritable('has a NUL');
    return wellFormed(value).replace(/\\(?:u00(..)|.)/g, (escape, hex?: string) =>
      hex ? `\\u00${hex.toUpperCase()}` : escape,
    );
  },
  number(literal) {
    if (!isInteger(literal)) return janssonDouble(finite(literal));
    const value = literal.length <= 20 ? BigInt(literal) : 2n ** 63n;
    if (BigInt.asIntN(64, value) !== value) throw new Unwritable('has an integer beyond 64 bits');
    return String(value);
  },
  // A repeated name keeps its first place and its last value, as in a Map.
  members: (members): Member[] => [...new Map(members)],
};
