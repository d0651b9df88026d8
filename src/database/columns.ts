// Many rows go into one statement as one array for each column, which `unnest` turns back into rows.

export const columns = <Row>(rows: readonly Row[], ...getters: ((row: Row) => unknown)[]): unknown[][] =>
  getters.map((get) => rows.map(get));

export const fieldsOf = <Row>(rows: readonly Row[], ...fields: (keyof Row)[]): unknown[][] =>
  fields.map((field) => rows.map((row) => row[field]));
