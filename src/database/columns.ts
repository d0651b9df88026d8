// Many rows go into one statement as one array for each column, which `unnest` turns back into rows.

export const columns = <Row>(rows: readonly Row[], ...getters: ((row: Row) => unknown)[]): unknown[][] =>
  getters.map((get) => rows.map(get));

export const fieldsOf = <Row>(rows: readonly Row[], ...fields: (keyof Row)[]): unknown[][] =>
  fields.map((field) => rows.map((row) => row[field]));

const TEXT_OID = 25;
const HEADER_BYTES = 20;

/** A `text[]` parameter in PostgreSQL's binary form, which spares both ends the escaping of every quote in a payload. */
export function textColumn<Row>(rows: readonly Row[], get: (row: Row) => string | null | undefined): Buffer {
  const texts = rows.map(get);
  const column = Buffer.allocUnsafe(
    texts.reduce((bytes, text) => bytes + 4 + (text ? Buffer.byteLength(text) : 0), HEADER_BYTES),
  );
  // One dimension, may hold nulls, the element type, the length, and the first index.
  [1, 1, TEXT_OID, texts.length, 1].forEach((value, index) => column.writeInt32BE(value, index * 4));
  let at = HEADER_BYTES;
  for (const text of texts) {
    const bytes = text ? column.write(text, at + 4) : 0;
    column.writeInt32BE(text == null ? -1 : bytes, at);
    at += 4 + bytes;
  }
  return column;
}

/** An array parameter of values that need no quoting. */
export const plainColumn = <Row>(
  rows: readonly Row[],
  get: (row: Row, index: number) => number | boolean | null,
): string => `{${rows.map((row, index) => get(row, index) ?? 'null').join()}}`;
