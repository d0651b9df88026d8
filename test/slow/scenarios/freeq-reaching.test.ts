import { FreeqServer } from '../../support/freeq-server.js';
import { whereIsolated } from '../../support/isolated.js';
import { mockServer, respond } from '../../support/mock-server.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

const ON = { HANDFAST_FREEQ_PORT: '0' };

whereIsolated('iroh', () => {
  test.each(['192.0.2.7:7777', '[2001:db8::7]:7777'])(
    'a loopback bind is named as the reason that %s cannot be dialled',
    async (address) => {
      const hub = await TestHub.shared(ON);
      await FreeqServer.listed(hub, 'irc', { settings: { address } });
      const cause = expect.stringMatching(/loopback.*HANDFAST_FREEQ_HOST=/);
      expect((await hub.ok('GET', '/peers/irc')).warnings).toEqual([cause]);
      await eventually(async () =>
        expect(await hub.refusals('irc')).toMatchObject([{ reason: 'dial_failed', detail: cause }]),
      );
    },
  );

  test('a peer on loopback gets no such warning', async () => {
    const hub = await TestHub.shared(ON);
    const server = new FreeqServer();
    await FreeqServer.listed(hub, 'irc', { settings: { address: await server.address() } }, server);
    await (await server.answer()).greet();
    expect((await hub.ok('GET', '/peers/irc')).warnings).toEqual([]);
  });

  test("with a relay of one's own, the hub calls that relay to dial a peer by its id", async () => {
    const relay = await mockServer((_, response) => respond(response, 200));
    const hub = await TestHub.start({ ...ON, HANDFAST_FREEQ_RELAY_URL: relay.url });
    await FreeqServer.listed(hub, 'irc', { settings: { discover: true } });
    expect((await hub.ok('GET', '/peers/irc')).warnings).toEqual([]);
    await eventually(() => expect(relay.requests.map(({ url }) => url)).toContain('/relay'));
    await expect(TestHub.start({ ...ON, HANDFAST_FREEQ_RELAY_URL: 'relay.test' })).rejects.toThrow(
      'HANDFAST_FREEQ_RELAY_URL',
    );
  });
});
