import type { JsonObject } from '../../wire/json-text.js';

/** A request that fails as a whole, in the protocol's own error form. */
export class Refusal extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    message: string,
    readonly fields: JsonObject & { retry_after?: number } = {},
  ) {
    super(message);
  }

  get body(): JsonObject {
    return { error: this.code, message: this.message, ...this.fields };
  }
}

export const invalidField = (field: string, expected: string): Refusal =>
  new Refusal(400, `invalid_${field}`, `${field} must be ${expected}.`);
