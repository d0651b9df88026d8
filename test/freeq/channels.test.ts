import { FreeqServer } from '../support/freeq-server.js';
import { whereIsolated } from '../support/isolated.js';
import { TestHub } from '../support/test-hub.js';
import { eventually } from '../support/wait.js';

const channel = '#ops';
const FOUNDER = 'did:web:founder.test';
const join = (nick: string, fields = {}) => ({ type: 'join', nick, channel, ...fields });
const mode = (set_by: string, change: string, arg?: string) => ({ type: 'mode', channel, mode: change, arg, set_by });
const say = (from: string) => ({ type: 'privmsg', from, target: '#OPS', text: 'hi' });
const created = (name = channel, founder_did = FOUNDER) => ({
  type: 'channel_created',
  channel: name,
  founder_did,
  did_ops: [],
  created_at: 1,
});

whereIsolated('iroh', () => {
  async function setUp() {
    const hub = await TestHub.start({ HANDFAST_FREEQ_PORT: '0' });
    const connect = async (id: string, trust: string) => {
      const server = await FreeqServer.listed(hub, id, { trust });
      const link = await server.link(hub);
      /** Says each message, and gives a 1 for each that entered the log. */
      const accepted = async (...messages: object[]) => {
        const events = messages.map((message) => server.event(message));
        await link.write(...events.map((event) => server.envelope(event)));
        await link.sync();
        await marker.say({ type: 'quit', nick: 'marker', reason: events[0]!.event_id });
        return eventually(async () => {
          const logged = (await hub.events()).map(({ payload }) => payload);
          expect(logged.at(-1).reason).toBe(events[0]!.event_id);
          return events.map(({ event_id }) => Number(logged.some((payload) => payload.event_id === event_id))).join('');
        });
      };
      return { server, link, accepted };
    };
    const marker = await (await FreeqServer.listed(hub, 'marker')).link(hub);
    const full = await connect('full', 'full');
    expect(await full.accepted(created(), join('ana', { did: FOUNDER }))).toBe('11');
    return {
      hub,
      connect,
      full,
      state: async () => (await hub.all('/freeq/channels')).find(({ name }) => name === channel),
    };
  }

  test("the hub's own nick changes no mode without being an op, and a demoted peer's founder is none", async () => {
    const { hub, full, state } = await setUp();
    await hub.ok('POST', '/peers/full/messages', { type: 'mode', payload: { channel, mode: '+m', set_by: 'bot' } });
    await full.link.next('mode');
    expect(await state()).toMatchObject({ modes: '+nt', ops: ['ana'] });
    await hub.ok('PATCH', '/peers/full', { trust: 'relay' });
    expect(await full.accepted({ type: 'topic', channel, topic: 'mine', set_by: 'ana' }, say('ana'))).toBe('01');
  });

  test('each level of trust may do what it should, in sync messages too', async () => {
    const { hub, connect, state } = await setUp();
    const results: Record<string, string> = {};
    for (const trust of ['readonly', 'relay', 'full']) {
      const { server, link, accepted } = await connect(`a-${trust}`, trust);
      const control = [
        mode(trust, '+m'),
        { type: 'ban', channel, mask: 'x', set_by: trust, adding: true },
        { type: 'kick', channel, nick: 'x', by: trust, reason: '' },
      ];
      const creating = [
        created(`#by-${trust}`),
        join(trust, { channel: `#join-${trust}` }),
        { type: 'topic', channel: `#topic-${trust}`, topic: '', set_by: trust },
      ];
      results[trust] = await accepted(join(trust, { did: FOUNDER }), say(trust), ...control, ...creating, {
        type: 'policy_sync',
        channel,
      });
      const entry = {
        name: channel,
        topic: `from ${trust}`,
        nick_info: [{ nick: `${trust}-2`, is_op: true }],
        did_ops: [],
        created_at: 1,
        bans: [trust],
        key: 'hunter2',
      };
      await link.write(
        server.envelope({
          type: 'sync_response',
          server_id: server.id,
          channels: [entry, { ...entry, name: `#sync-${trust}` }],
        }),
      );
      await link.sync();
    }
    expect(results).toEqual({ readonly: '000000000', relay: '110000000', full: '111111111' });
    expect(await state()).toMatchObject({
      topic: 'from full',
      modes: '+k',
      bans: ['x', 'full'],
      ops: ['ana', 'full-2'],
      members: [{ nick: 'ana' }, { nick: 'relay-2' }, { nick: 'full-2' }],
    });
    const channels = await hub.all('/freeq/channels');
    expect([channels.map(({ name }) => name), JSON.stringify(channels).includes('hunter2')]).toEqual([
      ['#by-full', '#join-full', '#ops', '#sync-full', '#topic-full'],
      false,
    ]);
  });

  test("the op rules hold, one peer cannot act as another's user, and the state outlasts a restart", async () => {
    const { hub, connect, full, state } = await setUp();
    const topic = (set_by: string) => ({ type: 'topic', channel, topic: `by\r\n ${set_by}`, set_by });
    expect(
      await full.accepted(
        say('bo'),
        join('bo', { is_op: true }),
        say('bo!b@host'),
        topic('bo'),
        mode('bo', '+o', 'bo'),
        mode('ana', '+o', 'BO'),
        topic('bo'),
      ),
    ).toBe('0110011');

    const other = await connect('other', 'full');
    const takeover = [
      created(channel, 'did:web:other.test'),
      join('eve', { did: 'did:web:other.test' }),
      mode('eve', '+i'),
    ];
    expect(await other.accepted(mode('ana', '+i'), { type: 'part', nick: 'ana', channel }, ...takeover)).toBe('01110');

    const ban = { type: 'ban', channel, mask: 'mal*!*@*', set_by: 'ana', adding: true };
    const kick = { type: 'kick', channel, nick: 'eve', by: 'bo', reason: '' };
    expect(
      await full.accepted(
        ban,
        join('Mallory'),
        kick,
        join('cy'),
        mode('ana', '+m'),
        say('cy'),
        mode('ana', '+v', 'cy'),
        say('cy'),
      ),
    ).toBe('10111011');
    const invite = { type: 'invite', channel, invitee: 'di', invited_by: 'ana' };
    expect(
      await full.accepted(
        mode('ana', '+i'),
        join('di'),
        invite,
        join('di'),
        { type: 'nick_change', old: 'bo', new: 'bob' },
        { type: 'quit', nick: 'cy', reason: '' },
      ),
    ).toBe('101111');

    const lasting = { topic: 'by bo', modes: '+imnt', bans: ['mal*!*@*'], founderDid: FOUNDER };
    expect(await state()).toMatchObject({
      ...lasting,
      ops: ['ana', 'bob'],
      members: ['ana', 'bob', 'di'].map((nick) => ({ nick, peerId: 'full' })),
    });
    await hub.restart();
    expect(await state()).toMatchObject({ ...lasting, members: [] });
  });
});
