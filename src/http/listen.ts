import { once } from 'node:events';
import { type AddressInfo, createServer, type Server } from 'node:net';
import { StartupError } from '../config/startup-error.js';
import { codeOf, messageOf } from '../wire/errors.js';

export interface Endpoint {
  host: string;
  port: number;
  /** The setting that chose the port, for the error message. */
  setting: string;
}

/** Binds a server and returns its port. A failure is fatal, and says what to change. */
export async function listen(server: Server, { host, port, setting }: Endpoint): Promise<number> {
  try {
    await once(server.listen({ host, port, backlog: 4096 }), 'listening');
    return (server.address() as AddressInfo).port;
  } catch (error) {
    throw new StartupError(
      codeOf(error) === 'EADDRINUSE'
        ? `Port ${port} on ${host} is already in use. Stop what listens there, or set ${setting} to another port.`
        : `Cannot listen on ${host} port ${port}: ${messageOf(error)}. Check ${setting} and its host.`,
    );
  }
}

/** Why these endpoints cannot be bound, found out before the start has changed anything. */
export async function unusableEndpoints(endpoints: Endpoint[]): Promise<string[]> {
  const problems: string[] = [];
  for (const endpoint of endpoints) {
    const probe = createServer((socket) => socket.destroy());
    await listen(probe, endpoint).then(
      () => once(probe.close(), 'close'),
      (error: unknown) => problems.push(messageOf(error)),
    );
  }
  return problems;
}
