import { once } from 'node:events';

export default async function tearDown() {
  const server = Reflect.get(globalThis, 'testPostgres');
  if (!server) return;
  server.stdin.end();
  await once(server, 'exit');
}
