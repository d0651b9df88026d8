import { once } from 'node:events';
import http from 'node:http';
import net from 'node:net';
import { tryParseJson } from '../../src/wire/json-text.js';

export interface Answer {
  status: number;
  headers: http.IncomingHttpHeaders;
  text: string;
  body: any;
}

export function answerOf(request: http.ClientRequest) {
  return new Promise<Answer>((resolve, reject) => {
    request.on('error', reject).on('response', (response) => {
      const chunks: Buffer[] = [];
      response.on('error', reject).on('data', (chunk) => chunks.push(chunk));
      response.on('end', () => {
        const text = Buffer.concat(chunks).toString();
        resolve({ status: response.statusCode!, headers: response.headers, text, body: tryParseJson(text) });
      });
    });
  });
}

/** Text and bytes are sent as they are, and anything else as JSON. */
export function send(method: string, url: string, body?: unknown, headers: http.OutgoingHttpHeaders = {}) {
  const bytes = body === undefined || typeof body === 'string' || Buffer.isBuffer(body) ? body : JSON.stringify(body);
  const all = Object.entries({ 'content-type': bytes === undefined ? undefined : 'application/json', ...headers });
  return answerOf(
    http
      .request(url, { method, headers: Object.fromEntries(all.filter(([, value]) => value !== undefined)) })
      .end(bytes),
  );
}

export async function freePort() {
  const server = net.createServer();
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const { port } = server.address() as net.AddressInfo;
  await once(server.close(), 'close');
  return port;
}
