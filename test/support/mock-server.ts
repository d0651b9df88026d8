import { once } from 'node:events';
import http from 'node:http';
import https from 'node:https';
import type { AddressInfo } from 'node:net';
import { text } from 'node:stream/consumers';
import { tryParseJson } from '../../src/wire/json-text.js';
import { afterTest } from './clean-up.js';

export interface Seen {
  method: string;
  url: string;
  headers: http.IncomingHttpHeaders;
  text: string;
  body: any;
}

export type Responder = (request: Seen, response: http.ServerResponse) => unknown;

export const respond = (response: http.ServerResponse, status: number, body: unknown = {}, headers = {}) =>
  response.writeHead(status, { 'content-type': 'application/json', ...headers }).end(JSON.stringify(body));

/** Somebody else's HTTP service, on loopback. The test may swap `responder` at any time. */
export async function mockServer(responder: Responder, certificate?: { cert: string; key: string }) {
  const mock = { url: '', requests: [] as Seen[], responder };
  const server = certificate ? https.createServer(certificate) : http.createServer();
  server.on('request', (request: http.IncomingMessage, response: http.ServerResponse) => {
    void text(request).then((body) => {
      const seen = {
        method: request.method!,
        url: request.url!,
        headers: request.headers,
        text: body,
        body: tryParseJson(body),
      };
      mock.requests.push(seen);
      return mock.responder(seen, response);
    });
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => server.close().closeAllConnections());
  mock.url = `${certificate ? 'https' : 'http'}://127.0.0.1:${(server.address() as AddressInfo).port}`;
  return mock;
}

export type Mock = Awaited<ReturnType<typeof mockServer>>;
