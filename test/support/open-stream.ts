import { once } from 'node:events';
import http from 'node:http';
import { afterTest } from './clean-up.js';
import type { HubApi } from './hub-api.js';
import { Mailbox } from './mailbox.js';

/** A Server-Sent Events reader that shares no code with the SDK. */
export async function openStream(hub: HubApi, query = '', headers = {}) {
  const request = http.get(`${hub.adminUrl}/api/v1/events/stream?${query}`, {
    agent: false,
    headers: { authorization: `Bearer ${hub.token}`, ...headers },
  });
  afterTest(() => request.destroy());
  const [response] = (await once(
    request.on('error', () => undefined),
    'response',
  )) as [http.IncomingMessage];
  const stream = {
    response,
    text: '',
    lastId: '',
    events: new Mailbox<{ id: string; data: string }>(),
    ended: new Promise((resolve) => response.on('close', resolve)),
  };
  let rest = '';
  response.setEncoding('utf8').on('error', () => undefined);
  response.on('data', (chunk: string) => {
    stream.text = (stream.text + chunk).slice(-10_000);
    const blocks = (rest + chunk).split('\n\n');
    rest = blocks.pop()!;
    for (const lines of blocks.map((block) => block.split('\n'))) {
      const field = (name: string) =>
        lines.filter((line) => line.startsWith(`${name}: `)).map((line) => line.slice(name.length + 2));
      stream.lastId = field('id')[0] ?? stream.lastId;
      if (field('data').length > 0) stream.events.put({ id: stream.lastId, data: field('data').join('\n') });
    }
  });
  return stream;
}
