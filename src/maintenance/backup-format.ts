// A backup is gzip around lines of JSON: a header, then for each table its name and rows, then a trailer.
// The header, names and trailer are arrays, and each row is an object.
import { tryParseJson } from '../wire/json-text.js';

export const FORMAT = 1;

/** What belongs to running replicas, or is made again from other tables. */
export const TRANSIENT = [
  'migrations',
  'leases',
  'links',
  'link_evictions',
  'allowances',
  'peer_revisions',
  'envctl_errands',
];

export interface Header {
  format: number;
  version: string;
  takenAt: string;
  migrations: string[];
}

export type Line =
  | { header: Header }
  | { table: string }
  | { sequences: [name: string, value: string][] }
  | { rows: number }
  | { row: string };

export class BadBackup extends Error {}

export const writeLine = (line: Exclude<Line, { row: string }>): string =>
  `${JSON.stringify(Object.entries(line)[0])}\n`;

const isTexts = (value: unknown): value is string[] =>
  Array.isArray(value) && value.every((each) => typeof each === 'string');

export function readLine(text: string): Line {
  if (text.startsWith('{')) return { row: text };
  const parsed = tryParseJson(text);
  const [kind, value] = Array.isArray(parsed) ? (parsed as unknown[]) : [];
  const header = value as Partial<Header> | null | undefined;
  if (kind === 'header' && header?.format !== FORMAT)
    throw new BadBackup('it was written by a later version of Handfast');
  if (kind === 'header' && isTexts(header?.migrations)) return { header: header as Header };
  if (kind === 'table' && typeof value === 'string') return { table: value };
  if (kind === 'sequences' && Array.isArray(value) && value.every(isTexts))
    return { sequences: value as [string, string][] };
  if (kind === 'rows' && typeof value === 'number') return { rows: value };
  throw new BadBackup('it is not a Handfast backup');
}
