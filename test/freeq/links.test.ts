import { writeFileSync } from 'node:fs';
import path from 'node:path';
import { tempDirectory } from '../support/clean-up.js';
import { endpointIdOf, freeqPort, FreeqServer, opens } from '../support/freeq-server.js';
import { cliOf } from '../support/hub-process.js';
import { whereIsolated } from '../support/isolated.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const ON = { HANDFAST_FREEQ_PORT: '0' };
const NOT_AUTHORIZED = { reason: expect.stringMatching(/not authorized.*1/), heard: [] };
const dm = (text: string) => ({ type: 'privmsg', from: 'ana', target: 'bo', text });

test('with Freeq off there is no identity, and a peer comes with a warning', async () => {
  const hub = await TestHub.start();
  const peer = { id: 'irc', protocol: 'freeq', publicKey: new FreeqServer().id };
  expect((await hub.ok('POST', '/peers', peer)).warnings).toEqual([expect.stringContaining('HANDFAST_FREEQ_PORT')]);
  expect((await hub.call('POST', '/peers', { ...peer, id: 'twin' })).body.code).toBe('key_in_use');
  expect((await hub.call('POST', '/peers', { id: 'keyless', protocol: 'freeq' })).body.errors).toMatchObject([
    { field: 'publicKey' },
  ]);
  expect([(await hub.ok('GET', '/node')).freeq, (await hub.call('POST', '/freeq/rotate')).status]).toEqual([null, 409]);
});

whereIsolated('iroh', () => {
  async function linked(env = {}, details = {}) {
    const hub = await TestHub.shared({ ...ON, ...env });
    const server = await FreeqServer.listed(hub, 'irc', details);
    const link = await server.link(hub);
    const logged = (count: number) =>
      eventually(async () => {
        const events = await hub.events();
        expect(events).toHaveLength(count);
        return events;
      });
    return {
      hub,
      server,
      link,
      logged,
      reasons: async () => (await hub.refusals('irc')).map(({ reason }) => reason).sort(),
    };
  }

  test('the identity lasts, and can be imported from an iroh-key.secret', async () => {
    const hub = await TestHub.start(ON);
    const made = await endpointIdOf(hub);
    await hub.restart();
    expect([await endpointIdOf(hub), hub.output]).toEqual([
      made,
      expect.stringContaining('no Freeq peer has been added'),
    ]);
    const file = path.join(tempDirectory(), 'iroh-key.secret');
    writeFileSync(file, `\ufeff${'01'.repeat(32)}\r\n`);
    await hub.restart({ HANDFAST_FREEQ_KEY_FILE: file });
    expect(await endpointIdOf(hub)).toBe('8a88e3dd7409f195fd52db2d3cba5d72ca6709bf1d94121bf3748801b40f6f5c');
    await expect(TestHub.start({ HANDFAST_FREEQ_PORT: String(freeqPort(hub)) })).rejects.toThrow('HANDFAST_FREEQ_PORT');
  });

  test('a peer that opens as the original does links, and its event is kept with an envelope that anyone can check', async () => {
    const { hub, server, link, logged } = await linked();
    const id = await endpointIdOf(hub);
    expect(link.lines.all).toMatchObject([
      { type: 'hello', peer_id: id, protocol_version: 2 },
      { type: 'hello_ack', peer_id: id, accepted: true },
      { type: 'sync_request' },
      { channels: [] },
    ]);
    const text = `{"type":"privmsg", "event_id":"","origin":"","from":"a","target":"b","text":"🍎","n":9007199254740993}`;
    await link.write(server.envelope(text));
    const [event] = await logged(1);
    expect([event, opens(event.meta.envelope).text]).toMatchObject([
      { protocol: 'freeq', peerId: 'irc', type: 'privmsg', meta: { envelope: { signer: server.id } } },
      '🍎',
    ]);
    expect((await hub.call('GET', '/events')).text).toContain(`"payload":${text}`);
  });

  test('an unlisted key is told nothing, and a link needs consent from both sides in time', async () => {
    const hub = await TestHub.start(ON);
    expect(await new FreeqServer().refusal(hub)).toEqual(NOT_AUTHORIZED);
    const server = await FreeqServer.listed(hub);
    for (const hello of [server.hello({ protocol_version: 1 }), server.hello({ peer_id: new FreeqServer().id })]) {
      const link = await server.dial(hub);
      await link.write(hello);
      expect([await link.closed, link.lines.all[1]]).toMatchObject([
        NOT_AUTHORIZED.reason,
        { type: 'hello_ack', accepted: false },
      ]);
    }
    const [declining, silent] = [await server.dial(hub), await server.dial(hub)];
    for (const link of [declining, silent])
      await link.write(server.hello(), server.envelope(server.event(dm('too early'))));
    await declining.write({ type: 'hello_ack', peer_id: server.id, accepted: false });
    await Promise.all([declining.closed, silent.next('hello_ack')]);
    await hub.advance(10_000);
    await silent.closed;
    expect(await hub.events()).toEqual([]);
  });

  test('a bad line costs only itself', async () => {
    const { server, link, logged, reasons } = await linked();
    const other = new FreeqServer();
    const [first, genuine] = [server.event(dm('first')), server.envelope(server.event(dm('genuine')))];
    await link.write(
      'not json\n\n',
      { type: 'from_the_future' },
      server.event(dm('unsigned')),
      other.envelope(other.event(dm('forged signer'))),
      { ...genuine, payload: server.envelope(dm('tampered')).payload },
      { ...genuine, signature: `${genuine.signature}==` },
      server.envelope(genuine),
      server.envelope({ ...first, origin: other.id }),
      server.envelope({ type: 'peer_disconnected', peer_id: other.id }),
      server.envelope({ ...first, text: null }),
      genuine,
      genuine,
      server.envelope(first),
    );
    // This counter is one above the last, which a double could not tell.
    await link.say(dm('last'));
    expect((await logged(2)).map(({ payload }) => payload.text)).toEqual(['genuine', 'last']);
    expect(await reasons()).toEqual([
      'bad_signature',
      'duplicate',
      'forged_origin',
      'forged_signer',
      'malformed',
      'nested_envelope',
      'unsigned',
    ]);
  });

  test('past 100 lines in a second the rest are dropped, counted and warned about', async () => {
    const { hub, link, logged } = await linked();
    await hub.advance(1000);
    await link.say(...times(130, (n) => dm(String(n))));
    await eventually(async () => expect(await hub.metrics()).toContain('handfast_freeq_rate_limited_lines_total 30'));
    await hub.advance(1000);
    await link.say(dm('later'));
    expect([(await logged(101)).at(-1).payload.text, hub.output]).toEqual([
      'later',
      expect.stringContaining('More than 100 lines'),
    ]);
  });

  test('an endless line, bad UTF-8 and a peer that stops reading each close that link alone', async () => {
    const { hub, server, link, reasons } = await linked({
      HANDFAST_FREEQ_MAX_LINE_BYTES: '2000000',
      HANDFAST_FREEQ_SILENCE_SECONDS: '1000000',
    });
    const neighbour = await (await FreeqServer.listed(hub, 'neighbour')).link(hub);
    void link.write('x'.repeat(2_000_001));
    await link.closed;
    const second = await server.link(hub);
    await second.write(Buffer.from([0xff, 0x0a]));
    await second.closed;
    expect(await reasons()).toEqual(['bad_utf8', 'line_too_long']);

    (await server.link(hub)).reading = false;
    for (let count = 0; count < 5; count++)
      await hub.ok('POST', '/peers/irc/messages', {
        type: 'privmsg',
        payload: { ...dm('x'), padding: 'x'.repeat(500_000) },
        queue: true,
      });
    await eventually(async () => {
      await hub.advance(10_000);
      expect((await hub.all('/audit?action=freeq.disconnect'))[0].reason).toBe('slow_reader');
    });
    await neighbour.sync();
  });

  test('the hub joins before it speaks, fills in rising ids, and sends 80 lines a second at most', async () => {
    const { hub, link } = await linked();
    const send = (payload: object, type = 'privmsg', token?: string) =>
      hub.call(
        'POST',
        '/peers/irc/messages',
        { type, payload: { from: 'bot!b@hub', target: '#Ops', ...payload } },
        token,
      );
    await hub.advance(1000);
    await send({ text: 'two\nlines', origin: 'ignored' });
    for (let n = 0; n < 89; n++) await send({ text: String(n) });
    await eventually(() => expect(link.lines.unread).toHaveLength(80));
    await hub.advance(1000);
    await eventually(() => expect(link.lines.unread).toHaveLength(91));
    const [origin, lines] = [await endpointIdOf(hub), link.lines.unread];
    expect(lines.slice(0, 2)).toMatchObject([
      { type: 'join', nick: 'bot', channel: '#ops', origin },
      { text: 'two\\nlines', tags: { '+freeq.at/multiline': '' }, origin },
    ]);
    expect(
      lines.every(
        ({ event_id }, index) =>
          index === 0 || BigInt(event_id.split(':')[1]) > BigInt(lines[index - 1].event_id.split(':')[1]),
      ),
    ).toBe(true);
    expect([(await link.sync()).channels, await link.next('join')]).toMatchObject([
      [],
      { channel: '#ops', nick: 'bot' },
    ]);
    const refused = [
      await send({}),
      await send({ text: 'a\0b' }),
      await send({ text: '' }, 'hello'),
      await send({}, 'kick', await hub.tokenOf('send')),
    ];
    expect(refused.map(({ status }) => status)).toEqual([400, 400, 400, 403]);
  });

  test.each(['lower', 'higher'])(
    'a second link wins exactly when the lower id dialled it (the peer is %s)',
    async (which) => {
      const hub = await TestHub.start(ON);
      const hubId = await endpointIdOf(hub);
      let server = new FreeqServer();
      while (server.id < hubId !== (which === 'lower')) server = new FreeqServer();
      await FreeqServer.listed(hub, 'irc', { settings: { address: await server.address() } }, server);
      const first = await (await server.answer()).greet();
      await first.say({ type: 'join', nick: 'ana', channel: '#a' });
      await first.sync();
      const second = await server.dial(hub);
      await second.write(server.hello(), { type: 'hello_ack', peer_id: server.id, accepted: true });
      const [winner, loser] = which === 'lower' ? [second, first] : [first, second];
      expect(await loser.closed).toMatch(/duplicate link.*0/);
      await winner.sync();
      expect(await hub.all('/freeq/channels')).toMatchObject([{ members: [{ nick: 'ana' }] }]);
    },
  );

  test('the pause between dials doubles while the peer refuses', async () => {
    const hub = await TestHub.start(ON);
    const server = new FreeqServer();
    await FreeqServer.listed(hub, 'irc', { settings: { address: await server.address() } }, server);
    for (const pause of [1000, 2000, 4000]) {
      (await server.answer()).connection.close(1n, [...Buffer.from('not authorized')]);
      await hub.advance(0);
      // This would wait for a dial that came too early, which nobody answers.
      await hub.advance(pause - 1);
      hub.clock.advance(1);
    }
    await (await server.answer()).greet();
    expect(await hub.refusals('irc')).toMatchObject([{ reason: 'dial_failed', count: 3 }]);
  });

  test('revocation closes the link, drops its members, and blocks its announced key too, for good', async () => {
    const { hub, server, link } = await linked();
    const successor = new FreeqServer();
    await link.say({ type: 'join', nick: 'ana', channel: '#a' });
    await link.write(server.rotationTo(successor.id, hub.clock.seconds()));
    await eventually(async () => expect(await hub.all('/audit?action=freeq.rotation')).toHaveLength(1));
    await cliOf(hub)('peers', 'revoke', 'irc');
    expect([await link.closed, await hub.all('/freeq/channels')]).toMatchObject([
      NOT_AUTHORIZED.reason,
      [{ members: [] }],
    ]);
    await hub.ok('DELETE', '/peers/irc');
    await hub.restart();
    for (const each of [server, successor]) {
      expect([
        await each.refusal(hub),
        (await hub.call('POST', '/peers', { id: 'again', protocol: 'freeq', publicKey: each.id })).status,
      ]).toEqual([NOT_AUTHORIZED, 409]);
    }
  });
});
