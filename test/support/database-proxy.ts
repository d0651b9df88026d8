import net from 'node:net';
import pg from 'pg';
import { tcpProxy } from './tcp-proxy.js';

/** A way to the database that can be cut or frozen, and that counts the statements which pass. */
export async function databaseProxy(url: string) {
  const { host, port, user, password, database } = new pg.Client(url);
  let statements = 0;
  const proxy = await tcpProxy(
    () => (host.startsWith('/') ? net.connect(`${host}/.s.PGSQL.${port}`) : net.connect(port, host)),
    // The server ends each exchange with ReadyForQuery.
    (chunk) => (statements += Number(chunk.includes('Z\0\0\0\x05'))),
  );
  return {
    url: `postgres://${user}:${password ?? ''}@127.0.0.1:${proxy.port}/${database}`,
    statements: () => statements,
    cut: () => ((proxy.refusing = true), proxy.dropAll()),
    /** Connections stay open, and nothing passes. */
    freeze: () => void (proxy.losesRequests = proxy.losesAnswers = true),
    restore: () => proxy.restore(),
  };
}
