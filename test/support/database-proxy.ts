import { once } from 'node:events';
import net from 'node:net';
import pg from 'pg';
import { afterTest } from './clean-up.js';

/** A way to the database that can be cut or frozen, and that counts the statements which pass. */
export async function databaseProxy(url: string) {
  const { host, port, user, password, database } = new pg.Client(url);
  const sockets = new Set<net.Socket>();
  let state: 'open' | 'cut' | 'frozen' = 'open';
  let statements = 0;

  const server = net.createServer({ noDelay: true }, (client) => {
    if (state === 'cut') return void client.destroy();
    const upstream = host.startsWith('/')
      ? net.connect(`${host}/.s.PGSQL.${port}`)
      : net.connect({ port, host, noDelay: true });
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      sockets.add(from);
      from.on('error', () => undefined).on('close', () => (sockets.delete(from), to.destroy()));
      from.on('data', (chunk) => {
        // The server ends each exchange with ReadyForQuery.
        if (from === upstream && chunk.includes('Z\0\0\0\x05')) statements++;
        if (state === 'open') to.write(chunk);
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  const dropAll = () => sockets.forEach((socket) => socket.destroy());
  afterTest(() => (dropAll(), server.close()));
  return {
    url: `postgres://${user}:${password ?? ''}@127.0.0.1:${(server.address() as net.AddressInfo).port}/${database}`,
    statements: () => statements,
    cut: () => ((state = 'cut'), dropAll()),
    /** Connections stay open, and nothing passes. */
    freeze: () => void (state = 'frozen'),
    restore: () => ((state = 'open'), dropAll()),
  };
}
