import type { ProblemDocument } from '../wire/api.js';
import { messageOf } from '../wire/errors.js';
import { isJsonObject, toJson, tryParseJson } from '../wire/json-text.js';

const DEFAULT_TIMEOUT_MS = 30_000;

export interface HubClientOptions {
  /** Where the hub's API is, without `/api/v1`. */
  url: string;
  token: string;
  /** For each call; 30 s by default. */
  timeoutMs?: number;
}

export interface CallOptions {
  query?: object;
  body?: unknown;
  headers?: Record<string, string>;
  /** Replaces the timeout. */
  signal?: AbortSignal;
  /** For a call that asks the hub to wait. The timeout is extended by `seconds`, and `abort` ends the wait early. */
  wait?: { seconds: number; abort?: AbortSignal };
}

/** The hub answered, and refused. */
export class ApiError extends Error {
  readonly status: number;
  readonly code: string;

  constructor(
    readonly problem: ProblemDocument,
    readonly retryAfterSeconds?: number,
  ) {
    super(problem.detail);
    this.status = problem.status;
    this.code = problem.code;
  }
}

/** No answer came. A change may or may not have been made. */
export class HubUnreachable extends Error {
  /** Where the client looked, if it was the connection that failed. */
  url?: string;
}

/** Whether the same call may succeed later. */
export const isTransient = (error: unknown): error is Error =>
  error instanceof HubUnreachable || (error instanceof ApiError && (error.status >= 500 || error.status === 429));

const sourceTexts = new WeakMap<object, string>();

/** The JSON text that an answer was parsed from. It holds payloads exactly as peers sent them. */
export const sourceTextOf = (answer: object): string | undefined => sourceTexts.get(answer);

export function rememberSource<Answer extends object>(answer: Answer, text: string): Answer {
  sourceTexts.set(answer, text);
  return answer;
}

/** Builds a path whose interpolated parts are escaped. */
export const route = (parts: TemplateStringsArray, ...values: string[]): string =>
  String.raw(parts, ...values.map(encodeURIComponent));

export class Transport {
  constructor(
    private readonly options: HubClientOptions,
    private readonly basePath = '/api/v1',
  ) {
    const { url, token } = options;
    if (!/^https?:\/\/[^/]/.test(url) || !URL.canParse(url))
      throw new Error(`The hub's URL must be like http://127.0.0.1:8787, and is ${url}.`);
    // fetch would put a bad token into its error message.
    if (!/^[\x21-\x7e]+$/.test(token)) throw new Error('The token must be ASCII text without spaces.');
  }

  async call<Answer>(method: string, path: string, options?: CallOptions): Promise<Answer> {
    if (options?.wait) return this.callWaiting(method, path, options, options.wait);
    return this.read(await this.open(method, path, options));
  }

  private async read<Answer>(response: Response): Promise<Answer> {
    const text = await this.reaching(() => response.text());
    if (response.status === 204) return undefined as Answer;
    const answer = tryParseJson(text);
    if (!isJsonObject(answer)) throw new HubUnreachable(`What answers at ${this.options.url} is not a Handfast hub.`);
    return rememberSource(answer, text) as Answer;
  }

  /** The lines of a streamed answer, which has no time limit. It throws if the answer is cut short. */
  async *lines(method: string, path: string, options: CallOptions = {}): AsyncGenerator<string> {
    const { body } = await this.open(method, path, { signal: new AbortController().signal, ...options });
    const reader = body?.pipeThrough(new TextDecoderStream('utf-8', { ignoreBOM: true })).getReader();
    if (!reader) return;
    try {
      for (let rest = ''; ;) {
        const { done, value } = await this.reaching(() => reader.read());
        if (done) return;
        const lines = value.split('\n');
        lines[0] = rest + (lines[0] ?? '');
        rest = lines.pop() ?? '';
        yield* lines;
      }
    } finally {
      await reader.cancel().catch(() => undefined);
    }
  }

  private async callWaiting<Answer>(
    method: string,
    path: string,
    options: CallOptions,
    { seconds, abort }: NonNullable<CallOptions['wait']>,
  ): Promise<Answer> {
    const controller = new AbortController();
    const stop = () => controller.abort();
    const deadline = setTimeout(
      () => controller.abort(new Error('no answer came in time')),
      seconds * 1000 + (this.options.timeoutMs ?? DEFAULT_TIMEOUT_MS),
    );
    if (abort?.aborted) stop();
    abort?.addEventListener('abort', stop);
    try {
      const response = await this.open(method, path, { ...options, signal: controller.signal });
      // The hub has acted by now, so its answer must not be dropped.
      abort?.removeEventListener('abort', stop);
      return await this.read(response);
    } finally {
      clearTimeout(deadline);
      abort?.removeEventListener('abort', stop);
    }
  }

  private async open(
    method: string,
    path: string,
    { query = {}, body, headers, signal }: CallOptions = {},
  ): Promise<Response> {
    const { url, token, timeoutMs = DEFAULT_TIMEOUT_MS } = this.options;
    const given = Object.entries(query).flatMap(([name, value]) =>
      value == null ? [] : [[name, String(value)] as [string, string]],
    );
    const search = given.length > 0 ? `?${new URLSearchParams(given).toString()}` : '';
    const response = await this.reaching(() =>
      fetch(`${url.replace(/\/+$/, '')}${this.basePath}${path}${search}`, {
        method,
        headers: {
          authorization: `Bearer ${token}`,
          ...(body === undefined ? {} : { 'content-type': 'application/json' }),
          ...headers,
        },
        body: body === undefined ? undefined : toJson(body),
        redirect: 'manual',
        signal: signal ?? AbortSignal.timeout(timeoutMs),
      }),
    );
    if (response.ok) return response;
    const problem = tryParseJson(await this.reaching(() => response.text()));
    const { status, statusText: title } = response;
    const fallback = {
      type: 'about:blank',
      title,
      status,
      code: 'unexpected_answer',
      detail: `${url} answered ${status} ${title}.`,
    };
    throw new ApiError(
      { ...fallback, ...(isJsonObject(problem) ? problem : {}) },
      Number(response.headers.get('retry-after')) || undefined,
    );
  }

  private async reaching<Result>(exchange: () => Promise<Result>): Promise<Result> {
    try {
      return await exchange();
    } catch (error) {
      const cause = isJsonObject(error) ? (error.cause ?? error) : error;
      // A browser does not tell a page that CORS was the cause.
      const hint =
        'document' in globalThis ? " If it is running, is this page's origin in its HANDFAST_CORS_ORIGINS?" : '';
      const { url } = this.options;
      const unreachable = new HubUnreachable(`Cannot reach the hub at ${url}: ${messageOf(cause)}.${hint}`, { cause });
      throw Object.assign(unreachable, { url });
    }
  }
}

export interface Paging {
  cursor?: string | null;
  limit?: number;
}
