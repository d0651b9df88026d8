import { deafReplicas } from '../../support/deaf-replica.js';
import { FreeqNetwork, unique, UNPACED } from '../../support/freeq-network.js';
import { FreeqServer } from '../../support/freeq-server.js';
import { whereIsolated } from '../../support/isolated.js';
import { eventually } from '../../support/wait.js';

const FOUNDER = 'did:web:founder.test';
const BO = 'did:plc:bobobobobobo';

function eventsIn(channel: string) {
  return {
    channel,
    join: (nick: string, fields = {}) => ({ type: 'join', nick, channel, ...fields }),
    part: (nick: string) => ({ type: 'part', nick, channel }),
    mode: (mode: string, arg?: string, set_by = 'ana') => ({ type: 'mode', channel, mode, arg, set_by }),
    ban: (mask: string) => ({ type: 'ban', channel, mask, set_by: 'ana', adding: true }),
    say: (from: string) => ({ type: 'privmsg', from, target: channel, text: 'hi' }),
  };
}

whereIsolated('iroh', () => {
  async function setUp(changes = {}) {
    const irc = await FreeqNetwork.listed();
    const events = eventsIn(unique('#room'));
    const locals = [{ nick: 'ana', did: FOUNDER, is_op: true }];
    const state = irc.state.channel(events.channel, { founder_did: FOUNDER, locals, ...changes });
    await irc.connect();
    return { irc, state, ...events };
  }

  test('a signed-in user who was opped is still an op after rejoining, until that is taken back', async () => {
    const { irc, join, part, mode, say } = await setUp({ moderated: true });
    const rejoin = [part('bo'), join('bo', { did: BO })];
    expect(await irc.logged(join('bo', { did: BO }), mode('+o', 'bo'), ...rejoin, say('bo'))).toBe('11111');
    expect(await irc.logged(mode('-o', 'bo'), ...rejoin, say('bo'))).toBe('1110');
  });

  test('a ban keeps a user out, and silences no member', async () => {
    const { irc, join, part, ban, say } = await setUp();
    expect(await irc.logged(join('bo'), ban('bo!*@*'), say('bo!b@host'), part('bo'), join('bo'))).toBe('11110');
  });

  test('a mask bans only whom it would ban in Freeq', async () => {
    const { irc, join, mode, ban } = await setUp();
    const masks = [ban('bo'), ban('nick:cy'), mode('+b', 'di!*@*'), ban('*!*@s2s'), ban(BO)];
    expect(await irc.logged(...masks)).toBe('11111');
    expect(await irc.logged(join('bo'), join('cy'), join('di'), join('eve', { did: BO }))).toBe('1110');
  });

  test('a tag message passes +n and +m', async () => {
    const { irc, channel } = await setUp({ moderated: true });
    expect(await irc.logged({ type: 'tagmsg', from: 'stranger', target: channel, tags: { '+react': 'x' } })).toBe('1');
  });

  test('a second join replaces the DID, an invite is used up, and an exception may name a host', async () => {
    const { irc, channel, join, part, mode } = await setUp({ invite_only: true, invites: ['nick:bo'] });
    expect(await irc.logged(join('bo'), join('bo', { did: FOUNDER }), mode('+m', undefined, 'bo'))).toBe('111');
    expect(await irc.logged(part('bo'), join('bo'))).toBe('10');
    const exception = { type: 'invite_exception', channel, mask: 'c*!*@corp.test', set_by: 'ana', adding: true };
    expect(await irc.logged(exception, join('cy'), join('di'))).toBe('110');
  });

  test('a voice outlasts a sync and a reconnect, and a half-op may speak, voice and kick', async () => {
    const { irc, state, channel, join, mode, say } = await setUp({ moderated: true });
    expect(await irc.logged(join('bo'), join('cy'), mode('+v', 'bo'))).toBe('111');
    state.locals.push({ nick: 'bo', is_op: false }, { nick: 'cy', is_op: false });
    await irc.link.sendSnapshot();
    expect(await irc.logged(say('bo'), say('cy'))).toBe('10');
    await irc.reconnect();
    expect(await irc.logged(say('bo'), mode('-v', 'bo'), say('bo'))).toBe('110');
    const kick = { type: 'kick', channel, nick: 'cy', by: 'bo', reason: '' };
    expect(
      await irc.logged(mode('+h', 'bo'), say('bo'), mode('+v', 'cy', 'bo'), kick, mode('-m', undefined, 'bo')),
    ).toBe('11110');
  });

  test('a guest who creates a channel is its op, also where an earlier one of that name was locked', async () => {
    const { irc } = await setUp();
    const { channel, join, part, mode } = eventsIn(unique('#room'));
    const created = { type: 'channel_created', channel, founder_did: null, did_ops: [], created_at: 1 };
    for (const nick of ['bo', 'cy'])
      expect(await irc.logged(join(nick, { is_op: true }), created, mode('+i', undefined, nick), part(nick))).toBe(
        '1111',
      );
  });

  test("a server's users are judged by that server's state, where another's differs", async () => {
    const { irc, channel, join, say } = await setUp();
    const other = await FreeqNetwork.listed(irc.hub, 'other');
    other.state.channel(channel, { moderated: true, bans: ['bo!*@*'], locals: [{ nick: 'cy', is_op: false }] });
    await other.connect();
    expect(await irc.logged(join('bo'), say('bo'))).toBe('11');
    expect(await other.logged(join('bo'))).toBe('0');
  });

  test('channels past the 500th of a sync are mirrored', async () => {
    const { irc, state, channel, say } = await setUp();
    irc.state.channels.clear();
    for (let count = 0; count < 500; count++) irc.state.channel(unique('#filler'));
    irc.state.channels.set(channel, state);
    await irc.link.sendSnapshot();
    expect(await irc.logged(say('ana'))).toBe('1');
  });

  test("a relay peer's users are still heard once the hub has learnt of their channel", async () => {
    const relay = await FreeqNetwork.listed(undefined, 'relay', { trust: 'relay' });
    const { channel, join, say } = eventsIn(unique('#room'));
    relay.state.channel(channel, { locals: [{ nick: 'bo', is_op: false }] });
    await relay.connect();
    expect([await relay.logged(join('cy')), await relay.mirrored(channel)]).toEqual(['0', undefined]);
    await relay.send('privmsg', { from: unique('bot'), target: channel, text: 'hello' });
    await relay.settle();
    expect(await relay.logged(say('bo'), say('cy'), say('di'))).toBe('110');
  });

  test('a peer that was revoked on another replica changes no channel state', async () => {
    const { stale, other, deafen } = await deafReplicas(UNPACED);
    const server = await FreeqServer.listed(stale);
    const link = await server.link(stale);
    const { channel, join, mode, ban } = eventsIn(unique('#room'));
    const created = { type: 'channel_created', channel, founder_did: FOUNDER, did_ops: [], created_at: 1 };
    await link.say(created, join('ana', { did: FOUNDER }));
    await eventually(async () => expect(await stale.events()).toHaveLength(2));
    await deafen();
    await other.ok('POST', '/peers/irc/revoke');

    const entry = { name: `${channel}-new`, did_ops: [], created_at: 1 };
    await link.say(mode('+i'), ban('*!*@*'), { type: 'sync_response', server_id: server.id, channels: [entry] });
    await link.closed;
    const channels = (await stale.all('/freeq/channels')).filter(({ name }) => name.startsWith(channel));
    expect(channels).toMatchObject([{ name: channel, modes: '+nt', bans: [], members: [] }]);
    expect(await stale.events()).toHaveLength(2);
  });
});
