import { once } from 'node:events';
import net from 'node:net';
import { afterTest } from './clean-up.js';

/** A way to a server on loopback on which the test can lose either direction, or the connection. */
export async function tcpProxy(connect: () => net.Socket, passAnswer = (chunk: Buffer) => chunk) {
  const sockets = new Set<net.Socket>();
  const proxy = {
    port: 0,
    refusing: false,
    losesRequests: false,
    losesAnswers: false,
    dropAll: () => sockets.forEach((socket) => socket.destroy()),
  };
  const server = net.createServer({ noDelay: true }, (client) => {
    if (proxy.refusing) return void client.destroy();
    const upstream = connect().setNoDelay();
    for (const [from, to] of [
      [client, upstream],
      [upstream, client],
    ] as const) {
      sockets.add(from);
      from.on('error', () => undefined).on('close', () => (sockets.delete(from), to.destroySoon()));
      from.on('data', (chunk) => {
        const passed = from === upstream ? passAnswer(chunk) : chunk;
        if (!(from === upstream ? proxy.losesAnswers : proxy.losesRequests)) to.write(passed);
      });
    }
  });
  await once(server.listen(0, '127.0.0.1'), 'listening');
  afterTest(() => (proxy.dropAll(), server.close()));
  proxy.port = (server.address() as net.AddressInfo).port;
  return Object.assign(proxy, {
    /** Ends the connections that have lost bytes, and lets new ones through. */
    restore() {
      proxy.dropAll();
      proxy.refusing = proxy.losesRequests = proxy.losesAnswers = false;
    },
  });
}
