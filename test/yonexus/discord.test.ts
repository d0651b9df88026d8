import { deliverDm, mockDiscord } from '../support/mock-discord.js';
import { respond, type Responder } from '../support/mock-server.js';
import { SpecClient } from '../support/spec-client.js';
import { TestHub } from '../support/test-hub.js';

async function setUp() {
  const discord = await mockDiscord();
  const hub = await TestHub.start({
    ...discord.env,
    HANDFAST_YONEXUS_DM_TIMEOUT_SECONDS: '3',
    HANDFAST_YONEXUS_DMS_PER_CLIENT: '1',
  });
  return { ...discord, hub, client: await SpecClient.registered(hub) };
}

const codeIn = (dm: any) => /pairingCode: (\S+)/.exec(dm.content)![1]!;

const whenSending =
  (responder: Responder): Responder =>
  (request, response) =>
    (request.url.endsWith('/messages') ? responder : deliverDm)(request, response);

const rateLimited =
  (seconds: number): Responder =>
  (_, response) =>
    respond(response, 429, { retry_after: seconds }, { 'retry-after': String(seconds) });

test('the DM has the identifier, the code, the expiry and the fingerprint, and is retried after a short 429', async () => {
  const { mock, dms, hub, client } = await setUp();
  mock.responder = (request, response) => ((mock.responder = deliverDm), rateLimited(0.05)(request, response));
  const socket = await client.hello();
  expect(await socket.says(2)).toBe('hello_ack pair_required, pair_request sent');
  expect(mock.requests[1]).toMatchObject({
    url: '/api/v10/users/@me/channels',
    headers: { authorization: 'Bot a.bot.token' },
    body: { recipient_id: '42' },
  });
  const [{ fingerprint }] = await hub.all('/pairings');
  for (const part of ['identifier: client-a', `expiresAt: ${hub.clock.seconds() + 300}`, fingerprint])
    expect(dms()[0].content).toContain(part);
  expect(dms()[0]).toMatchObject({
    content: expect.stringMatching(/```\nidentifier: [^`]+\n```/),
    allowed_mentions: { parse: [] },
  });
  expect(await client.confirm(socket, codeIn(dms()[0])).says()).toBe('pair_success');
});

test.each<[string, Responder, string]>([
  [
    'a refused DM',
    (_, response) => respond(response, 403, { code: 50007, message: 'Cannot send messages to this user' }),
    'share a server',
  ],
  [
    'a bad token',
    (_, response) => respond(response, 401, { code: 0, message: '401: Unauthorized' }),
    'DISCORD_BOT_TOKEN',
  ],
  ['a long 429', rateLimited(3600), 'rate limiting'],
  ['a 5xx', (_, response) => respond(response, 502), '502'],
  ['a dropped socket', (_, response) => response.destroy(), 'cannot be reached'],
  ['a hang', () => undefined, 'did not answer within 3 s'],
])('%s fails the pairing, tells the admin why, and can be retried', async (_, responder, reason) => {
  const { mock, dms, hub, client } = await setUp();
  mock.responder = whenSending(responder);
  const socket = await client.hello();
  expect(await socket.says(3)).toBe(
    'hello_ack pair_required, pair_request failed, pair_failed admin_notification_failed',
  );
  const undelivered = codeIn(dms()[0]);
  expect(await client.confirm(socket, undelivered).says()).toBe('pair_failed admin_notification_failed');
  expect(await hub.all('/pairings')).toMatchObject([
    { notification: 'failed', notificationError: expect.stringContaining(reason) },
  ]);
  expect((await hub.refusals('client-a')).at(-1).detail).toContain(reason);
  expect(JSON.stringify([hub.logLines, await hub.all('/pairings'), await hub.all('/audit')])).not.toMatch(
    new RegExp(`${undelivered}|a\\.bot\\.token`),
  );

  mock.responder = deliverDm;
  expect(await socket.send('hello', client.helloPayload()).says(2)).toBe('hello_ack pair_required, pair_request sent');
  expect(new Set(dms().map(({ nonce }) => nonce)).size).toBe(1);
  expect(await client.confirm(socket, codeIn(dms().at(-1))).says()).toBe('pair_success');
});
