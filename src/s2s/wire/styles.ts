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
 * The canonical form of a value that was parsed from `text`, at a fraction of the cost of a rewrite.
 * Undefined wherever parsing may have hidden something, or `JSON.stringify` would not give that form.
 */
export function quickCanonical(value: JsonObject, text: string): string | undefined {
  const { depth, names } = measured(text);
  let namesMet = 0;
  let isPlain = depth <= MAX_JSON_DEPTH;
  const ordered = (part: unknown): unknown => {
    if (typeof part === 'number' && Math.abs(part) > Number.MAX_SAFE_INTEGER) isPlain = false;
    if (!isPlain || !isJsonObject(part)) return isPlain && Array.isArray(part) ? part.map(ordered) : part;
    const copy: JsonObject = {};
    for (const name of Object.keys(part).sort()) {
      // An object would put the first kind ahead of the rest, and would not hold the second.
      if (name.charAt(0) <= '9' || name === '__proto__') isPlain = false;
      copy[name] = ordered(part[name]);
      namesMet++;
    }
    return copy;
  };
  const sorted = ordered(value);
  const canonical = isPlain && namesMet === names ? JSON.stringify(sorted) : undefined;
  // This is how a lone surrogate comes out.
  return canonical?.includes('\\ud') ? undefined : canonical;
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
