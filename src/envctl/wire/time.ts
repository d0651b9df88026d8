import { Malformed, type Reader, string } from './go-json.js';

export const SECOND_NS = 1_000_000_000n;

/** `text` is the time as Go would write it: without trailing zeros in the fraction, and with its offset kept. */
export interface Time {
  ns: bigint;
  text: string;
}

const RFC_3339 = /^(\d{4}-\d\d-\d\dT\d\d:\d\d:\d\d)(?:\.(\d+))?(Z|[+-]\d\d:\d\d)$/;

const fraction = (nineDigits: string) => `.${nineDigits}`.replace(/\.?0*$/, '');

export const nanoseconds = (ms: number): bigint => BigInt(Math.floor(ms)) * 1_000_000n;
export const isoOf = (ns: bigint): string => new Date(Number(ns / 1_000_000n)).toISOString();

export function timeText(ns: bigint): string {
  const rest = ((ns % SECOND_NS) + SECOND_NS) % SECOND_NS;
  return `${isoOf(ns - rest).slice(0, 19)}${fraction(String(rest).padStart(9, '0'))}Z`;
}

export const time: Reader<Time> = (text) => {
  const [, local = '', digits = '', zone = ''] =
    RFC_3339.exec(text === 'null' ? '0001-01-01T00:00:00Z' : string(text)) ?? [];
  const ms = Date.parse(local + zone);
  // Date.parse takes the 30th of February, and Go does not.
  if (Number.isNaN(ms) || !new Date(`${local}Z`).toISOString().startsWith(local))
    throw new Malformed('Expected an RFC 3339 time.');
  const nineDigits = digits.slice(0, 9).padEnd(9, '0');
  return {
    ns: nanoseconds(ms) + BigInt(nineDigits),
    text: local + fraction(nineDigits) + zone.replace(/^.00:00$/, 'Z'),
  };
};
