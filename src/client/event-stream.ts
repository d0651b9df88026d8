import type { EventDocument, EventFilter } from '../wire/api.js';
import { backoffMs } from '../wire/backoff.js';
import { SystemClock } from '../wire/clock.js';
import { itemPayloads, memberOf } from '../wire/json-text.js';
import { isTransient, rememberSource, sourceTextOf, type Transport } from './transport.js';

const BACKOFF = { firstMs: 250, maxMs: 10_000, jitter: 0.5 };
// The hub sends a comment every ten seconds.
const SILENCE = { checkEveryMs: 5000, maxChecks: 7 };

export interface HubEvent extends EventDocument {
  /** The payload's JSON as it was sent. Parsing it into `payload` rounds integers beyond 2^53. */
  payloadText: string;
}

/** Gives each of an answer's `items` its payload's exact text. */
export function withPayloadTexts<Answer extends { items: { payloadText: string }[] }>(answer: Answer): Answer {
  const payloads = itemPayloads(sourceTextOf(answer) ?? '');
  answer.items.forEach((event, index) => (event.payloadText = payloads[index]?.text ?? 'null'));
  return answer;
}

export interface StreamOptions extends EventFilter {
  /** Begin after this cursor. By default the stream begins with the first event after it has connected. */
  cursor?: string;
  /** Ends the iteration. */
  signal?: AbortSignal;
  /** Called each time the stream is connected. */
  onConnect?: () => void;
  /** Called with the cause each time it is about to reconnect. */
  onProblem?: (error: Error) => void;
}

/** Server-Sent Events, each as its id and its data, which may be missing. */
export async function* blocksOf(
  lines: AsyncIterable<string>,
  heard: () => void,
): AsyncGenerator<{ id?: string; data: string[] }> {
  let block: { id?: string; data: string[] } = { data: [] };
  for await (const line of lines) {
    heard();
    if (line.startsWith('id: ')) block.id = line.slice(4);
    else if (line.startsWith('data: ')) block.data.push(line.slice(6));
    else if (line === '') {
      yield block;
      block = { data: [] };
    }
  }
}

/** Follows the log through restarts and lost connections, with no gap or repeat. Throws on a permanent error. */
export async function* streamEvents(
  transport: Transport,
  { cursor, signal, onConnect, onProblem, ...filter }: StreamOptions,
): AsyncGenerator<HubEvent> {
  let position = cursor;
  for (let failures = 0; !signal?.aborted; await new SystemClock().sleep(backoffMs(++failures, BACKOFF), signal)) {
    const connection = new AbortController();
    const hangUp = () => connection.abort();
    let silentChecks = 0;
    const silence = setInterval(() => {
      if (++silentChecks > SILENCE.maxChecks) hangUp();
    }, SILENCE.checkEveryMs);
    signal?.addEventListener('abort', hangUp);
    try {
      let isNew = true;
      const lines = transport.lines('GET', '/events/stream', {
        query: { ...filter, cursor: position },
        signal: connection.signal,
      });
      for await (const { id, data } of blocksOf(lines, () => (silentChecks = 0))) {
        if (signal?.aborted) return;
        if (isNew) onConnect?.();
        isNew = false;
        failures = 0;
        position = id ?? position;
        if (data.length === 0) continue;
        const text = data.join('\n');
        yield rememberSource(
          { ...(JSON.parse(text) as EventDocument), payloadText: memberOf(text, 'payload')?.text ?? 'null' },
          text,
        );
      }
    } catch (error) {
      if (signal?.aborted) return;
      if (!isTransient(error)) throw error;
      onProblem?.(error);
    } finally {
      clearInterval(silence);
      signal?.removeEventListener('abort', hangUp);
    }
  }
}
