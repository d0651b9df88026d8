import { sha256 } from '../wire/secrets.js';

export type Statement = string | { name: string; text: string };

/** A statement of a hot path, which each connection parses and plans only once. */
export const prepared = (text: string): Statement => ({ name: sha256(text).toString('hex', 0, 12), text });

export interface Queries {
  rows<Row = Record<string, unknown>>(statement: Statement, values?: unknown[]): Promise<Row[]>;
}

/** For rows of which there is always at least one. */
export function firstOrThrow<Row>([row]: Row[]): Row {
  if (row === undefined) throw new Error('A statement that always gives a row gave none.');
  return row;
}
