import { STATUS_CODES } from 'node:http';
import type { ProblemDocument } from '../wire/api.js';

export interface FieldError {
  field: string;
  message: string;
}

/** A request that cannot be done, with a stable code for programs and the cause and remedy for people. */
export class Problem extends Error {
  constructor(
    readonly status: number,
    readonly code: string,
    detail: string,
    readonly extra: { errors?: FieldError[]; retryAfterSeconds?: number } = {},
  ) {
    super(detail);
  }

  static invalid(...errors: FieldError[]): Problem {
    const detail = errors.map(({ field, message }) => `${field} ${message}.`).join(' ');
    return new Problem(400, 'invalid_request', detail, { errors });
  }

  static conflict(code: string, field: string, message: string): Problem {
    return new Problem(409, code, `${field} ${message}.`, { errors: [{ field, message }] });
  }

  static notFound(what: string, listedAt: string): Problem {
    return new Problem(404, 'not_found', `There is no ${what}. GET /api/v1/${listedAt} lists those that exist.`);
  }

  /** RFC 9457. */
  toDocument(): ProblemDocument {
    const { status, code, message: detail } = this;
    return {
      type: 'about:blank',
      title: STATUS_CODES[status] ?? 'Error',
      status,
      code,
      detail,
      errors: this.extra.errors,
    };
  }
}
