import { createServer, type RequestListener, type Server } from 'node:http';
import { createServer as createTlsServer } from 'node:https';
import type { HubSettings } from '../config/hub.settings.js';
import { httpEndpoints } from './http-server.js';
import { listen } from './listen.js';
import { Problem } from './problem.js';
import { readCertificate } from './tls.js';

const RESTARTING = new Problem(503, 'not_ready', 'The hub is starting again after a database failover.');

const answer: RequestListener = ({ url = '' }, response) => {
  if (url.split('?')[0] === '/healthz')
    response.writeHead(200, { 'content-type': 'application/json', connection: 'close' }).end('{"status":"ok"}');
  else
    response
      .writeHead(503, { 'content-type': 'application/problem+json', 'retry-after': '2', connection: 'close' })
      .end(JSON.stringify(RESTARTING.toDocument()));
};

/** Holds the HTTP ports while the hub starts again, so that a liveness probe does not kill a replica that is only waiting. */
export class PlaceholderServer {
  private servers: Server[] = [];

  constructor(private readonly settings: HubSettings) {}

  async open(): Promise<void> {
    if (this.servers.length > 0) return;
    const certificate = readCertificate(this.settings);
    for (const [index, endpoint] of httpEndpoints(this.settings).entries()) {
      const server = certificate && index === 0 ? createTlsServer(certificate, answer) : createServer(answer);
      this.servers.push(server);
      await listen(server, endpoint);
    }
  }

  /** The ports are free as soon as this returns. */
  close(): void {
    for (const server of this.servers.splice(0)) server.close().closeAllConnections();
  }
}
