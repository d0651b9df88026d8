import { createReadStream } from 'node:fs';
import { pipeline as pipeStreams } from 'node:stream';
import { createGunzip } from 'node:zlib';
import { decodeLines } from '../wire/encoding.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { tryParseJson } from '../wire/json-text.js';

// A backup is gzip around lines of JSON: a header, then for each table its name and rows, then a trailer.
// The header, names and trailer are arrays, and each row is an object.

export const FORMAT = 1;

/** Tables that hold the state of running replicas, or that are rebuilt from other tables. */
export const TRANSIENT = [
  'leases',
  'links',
  'link_evictions',
  'allowances',
  'peer_revisions',
  'envctl_errands',
  'replica_keys',
  'refusal_streaks',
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

const FILE_FAILURES: Record<string, string> = {
  ENOENT: 'it does not exist',
  EISDIR: 'it is a folder',
  EACCES: 'this user may not read it',
};

async function* checked(texts: AsyncIterable<string>): AsyncGenerator<Line> {
  let [hasHeader, isWhole, rows] = [false, false, 0];
  for await (const text of texts) {
    if (text === '') continue;
    const line = readLine(text);
    const isHeader = 'header' in line;
    const isInPlace = isHeader ? !hasHeader : hasHeader;
    if (!isInPlace) throw new BadBackup('it is not a Handfast backup');
    hasHeader = true;
    if ('row' in line) rows++;
    isWhole = 'rows' in line && line.rows === rows;
    yield line;
  }
  if (!isWhole) throw new BadBackup('it is cut short');
}

/** The lines of a backup file, the header first. It throws `BadBackup` unless the file is whole. */
export async function* readBackup(file: string): AsyncGenerator<Line> {
  const bytes = pipeStreams(createReadStream(file), createGunzip(), () => undefined);
  try {
    yield* checked(decodeLines(bytes));
  } catch (error) {
    const code = codeOf(error) ?? '';
    throw new BadBackup(
      code.startsWith('Z_')
        ? `it is damaged, or no backup (${messageOf(error)})`
        : (FILE_FAILURES[code] ?? messageOf(error)),
    );
  } finally {
    bytes.destroy();
  }
}

/** Reads the file to its end, and throws `BadBackup` unless it is whole. */
export async function requireWhole(file: string): Promise<void> {
  const lines = readBackup(file);
  while (!(await lines.next()).done);
}
