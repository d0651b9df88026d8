const OIDS = { text: 25, uuid: 2950, bytea: 17 };
const HEADER_BYTES = 20;

/** An array parameter in PostgreSQL's binary form, which spares both ends the escaping of every quote in a payload. */
function binaryArray(type: keyof typeof OIDS, given: (string | null | undefined)[]): Buffer {
  // `unnest` fills up a shorter array with nulls, and most optional columns hold nothing else.
  const texts = given.some((text) => text != null) ? given : [];
  const encoding = type === 'text' ? 'utf8' : 'hex';
  const array = Buffer.allocUnsafe(
    texts.reduce((bytes, text) => bytes + 4 + (text ? Buffer.byteLength(text, encoding) : 0), HEADER_BYTES),
  );
  // One dimension, may hold nulls, the element type, the length, and the first index.
  [1, 1, OIDS[type], texts.length, 1].forEach((value, index) => array.writeInt32BE(value, index * 4));
  let at = HEADER_BYTES;
  for (const text of texts) {
    const bytes = text ? array.write(text, at + 4, encoding) : 0;
    array.writeInt32BE(text == null ? -1 : bytes, at);
    at += 4 + bytes;
  }
  return array.subarray(0, at);
}

/** How one column of many rows travels as a single parameter. */
export interface BulkColumn<Row> {
  expression(parameter: string): string;
  encode(rows: readonly Row[]): unknown;
}

type Get<Row, Value> = (row: Row) => Value;

const plain =
  <Value extends number | boolean>(expression: BulkColumn<never>['expression']) =>
  <Row>(get: Get<Row, Value | null>): BulkColumn<Row> => ({
    expression,
    encode: (rows) => `{${rows.map((row) => get(row) ?? 'null').join()}}`,
  });

export const column = {
  text: <Row>(get: Get<Row, string | null | undefined>): BulkColumn<Row> => ({
    expression: (parameter) => `unnest(${parameter}::text[])`,
    encode: (rows) => binaryArray('text', rows.map(get)),
  }),
  uuid: <Row>(get: Get<Row, string>): BulkColumn<Row> => ({
    expression: (parameter) => `unnest(${parameter}::uuid[])`,
    encode: (rows) =>
      binaryArray(
        'uuid',
        rows.map((row) => get(row).replaceAll('-', '')),
      ),
  }),
  /** From hex digits. */
  bytes: <Row>(get: Get<Row, string | null>): BulkColumn<Row> => ({
    expression: (parameter) => `unnest(${parameter}::bytea[])`,
    encode: (rows) => binaryArray('bytea', rows.map(get)),
  }),
  number: plain<number>((parameter) => `unnest(${parameter}::bigint[])`),
  boolean: plain<boolean>((parameter) => `unnest(${parameter}::boolean[])`),
  /** From milliseconds since 1970. */
  time: plain<number>((parameter) => `to_timestamp(unnest(${parameter}::bigint[]) / 1000.0::float8)`),
  /** For what all the rows have in common. */
  same: <Row>(get: (row: Row) => unknown): BulkColumn<Row> => ({
    expression: (parameter) => parameter,
    encode: ([first]) => first && get(first),
  }),
};

/** An insert of any number of rows, whose text does not depend on how many. */
export class BulkInsert<Row> {
  private readonly columns: BulkColumn<Row>[];
  private readonly names: string[];

  constructor(
    private readonly table: string,
    columns: Record<string, BulkColumn<Row>>,
  ) {
    [this.names, this.columns] = [Object.keys(columns), Object.values(columns)];
  }

  /** The arrays are unnested in the select list, as in `from` each would first be copied into a table of its own. */
  sql(nextParameter: () => string): string {
    const expressions = this.columns.map((each) => each.expression(nextParameter()));
    return `insert into ${this.table} (${this.names.join()}) select ${expressions.join()}`;
  }

  values(rows: readonly Row[]): unknown[] {
    return this.columns.map((each) => each.encode(rows));
  }
}
