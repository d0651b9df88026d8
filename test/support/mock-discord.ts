import { mockServer, respond, type Responder } from './mock-server.js';

export const deliverDm: Responder = ({ url }, response) =>
  respond(response, 200, { id: url.endsWith('/messages') ? '2' : '1234567890123456789' });

export async function mockDiscord() {
  const mock = await mockServer(deliverDm);
  const env = { DISCORD_BOT_TOKEN: 'a.bot.token', DISCORD_ADMIN_USER_ID: '42', DISCORD_API_URL: `${mock.url}/api` };
  return { mock, env, dms: () => mock.requests.filter(({ url }) => url.endsWith('/messages')).map(({ body }) => body) };
}
