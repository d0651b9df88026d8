import net from 'node:net';
import pg from 'pg';
import { tcpProxy } from './tcp-proxy.js';

const SHUTTING_DOWN = Buffer.from('E\0\0\0\x19SFATAL\0C57P01\0Mgone\0\0');

/** A way to the database that can be cut or frozen, and that counts the statements which pass. */
export async function databaseProxy(url: string) {
  const { host, port, user, password, database } = new pg.Client(url);
  let statements = 0;
  let dismissing = false;
  const proxy = await tcpProxy(
    () => (host.startsWith('/') ? net.connect(`${host}/.s.PGSQL.${port}`) : net.connect(port, host)),
    (chunk) => {
      // The server ends each exchange with ReadyForQuery.
      const isReady = chunk.includes('Z\0\0\0\x05');
      statements += Number(isReady);
      return isReady && dismissing ? Buffer.concat([chunk, SHUTTING_DOWN]) : chunk;
    },
  );
  return {
    url: `postgres://${user}:${password ?? ''}@127.0.0.1:${proxy.port}/${database}`,
    statements: () => statements,
    cut: () => ((proxy.refusing = true), proxy.dropAll()),
    /** Connections stay open, and nothing passes. */
    freeze: () => void (proxy.losesRequests = proxy.losesAnswers = true),
    /** Each new connection is ended in the very packet that welcomes it. */
    dismiss: () => ((dismissing = true), proxy.dropAll()),
    restore: () => ((dismissing = false), proxy.restore()),
  };
}
