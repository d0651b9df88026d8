import { VaultService } from '../../../src/keys/vault.service.js';
import { FreeqNetwork, unique, UNPACED } from '../../support/freeq-network.js';
import { endpointIdOf, freeqPort } from '../../support/freeq-server.js';
import { whereIsolated } from '../../support/isolated.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

const FOUNDER = 'did:web:founder.test';
const BOT = 'did:web:bot.test';
const ana = () => ({ nick: 'ana', did: FOUNDER, is_op: true });

whereIsolated('iroh', () => {
  async function setUp(hub?: TestHub) {
    const irc = await FreeqNetwork.listed(hub);
    const [channel, nick] = [unique('#room'), unique('bot')];
    const say = (text: string, target = channel) => irc.send('privmsg', { from: nick, target, text });
    const found = async () => {
      await irc.send('channel_created', { channel, founder_did: BOT, did_ops: [], created_at: 1 });
      await irc.send('join', { channel, nick, did: BOT, handle: 'bot.test', actor_class: 'agent' });
    };
    const warnings = async () => (await irc.hub.all('/audit?action=freeq.send')).map(({ detail }) => detail).join();
    return { irc, hub: irc.hub, channel, nick, say, found, warnings };
  }

  describe.each([
    ['nobody', false, false],
    ['a user of the server', true, false],
    ["the hub's nick", false, true],
    ['both', true, true],
  ])('with %s in the channel', (_, hasUser, hasBot) => {
    const OPEN = { invite_only: false, moderated: false, key: null, topic: null, did_ops: [] };
    const LOCKED = { invite_only: true, moderated: true, key: 'new', topic: 'new', did_ops: [] };
    const EMPTY_LISTS = { bans: [], invites: [], invite_exceptions: [] };

    test.each([
      ['locked', OPEN, LOCKED, '+imntk'],
      ['unlocked', { ...LOCKED, invite_only: false, did_ops: ['did:web:former.test'] }, OPEN, '+nt'],
    ])('a channel that was %s while unlinked stays so, and its lists stay empty', async (_, before, after, modes) => {
      const { irc, channel, say } = await setUp();
      const lists = { bans: ['mal!*@*'], invites: ['nick:guest'], invite_exceptions: ['friend!*@*'] };
      const locals = hasUser ? [ana()] : [];
      const state = irc.state.channel(channel, { founder_did: FOUNDER, locals, ...before, ...lists });
      await irc.connect();
      if (hasBot) await say('hello');
      await irc.settle();
      await irc.disconnect();
      Object.assign(state, after, EMPTY_LISTS);
      await irc.connect();
      expect(state).toMatchObject({ ...after, ...EMPTY_LISTS });
      expect(state.remotes).toHaveLength(Number(hasBot));
      expect(await irc.mirrored(channel)).toMatchObject({
        modes,
        topic: after.topic,
        didOps: [],
        bans: [],
        invites: [],
        inviteExceptions: [],
      });
      expect(irc.state.unparsed).toEqual([]);
    });
  });

  test("a server hears nothing of another's channels, nor of nicks that spoke to another", async () => {
    const { irc, hub, channel, say } = await setUp();
    irc.state.channel(channel, { key: 'secret', bans: ['mal!*@*'], locals: [ana()] });
    await irc.connect();
    await say('hello');
    await irc.settle();
    const other = await FreeqNetwork.listed(hub, 'other');
    await other.connect();
    expect([...other.state.channels.keys()]).toEqual([]);

    await hub.ok('DELETE', '/peers/irc');
    const namesake = await FreeqNetwork.listed(hub);
    await namesake.connect();
    expect([[...namesake.state.channels.keys()], (await irc.mirrored(channel)).members]).toEqual([[], []]);
  });

  test('two hubs keep their own flags when they link', async () => {
    const channel = unique('#room');
    const sides = [await FreeqNetwork.listed(), await FreeqNetwork.listed()] as const;
    sides[0].state.channel(channel, { moderated: true });
    sides[1].state.channel(channel, { invite_only: true });
    for (const [{ hub }, other] of [sides, sides.toReversed()] as [FreeqNetwork, FreeqNetwork][]) {
      await other.connect();
      const settings = other === sides[0] ? { address: `127.0.0.1:${freeqPort(other.hub)}` } : {};
      await hub.ok('POST', '/peers', {
        id: 'hub',
        protocol: 'freeq',
        publicKey: await endpointIdOf(other.hub),
        settings,
      });
    }
    const payload = { from: 'a', target: 'b', text: 'linked' };
    for (const { hub } of sides) await hub.ok('POST', '/peers/hub/messages', { type: 'privmsg', payload, queue: true });
    for (const { hub } of sides) await eventually(async () => expect(await hub.events('peer=hub')).toHaveLength(1));
    expect(await Promise.all(sides.map(async (side) => (await side.mirrored(channel)).modes))).toEqual([
      '+mnt',
      '+int',
    ]);
  });

  test('a nick that is an op stays one after a reconnect, a later sync request and a restart', async () => {
    const { irc, hub, channel, nick, found } = await setUp(await TestHub.start(UNPACED));
    await irc.connect();
    await found();
    await irc.settle();
    const restart = async () => {
      await hub.restart();
      await irc.connect();
    };
    for (const interrupt of [() => irc.reconnect(), () => irc.link.sync(), restart]) {
      await interrupt();
      const topic = unique('topic');
      await irc.send('topic', { channel, topic, set_by: nick });
      await irc.settle();
      expect(irc.state.channel(channel)).toMatchObject({
        topic,
        remotes: [{ nick, did: BOT, handle: 'bot.test', actor_class: 'agent', is_op: true }],
      });
    }

    // It is in no channel now, so only the stored identity can supply the DID.
    await irc.send('part', { channel, nick });
    await irc.settle();
    await restart();
    expect(irc.state.channel(channel).remotes).toEqual([]);
    await irc.send('join', { channel, nick });
    await irc.settle();
    expect(irc.state.channel(channel).remotes).toMatchObject([{ did: BOT, is_op: true }]);
  });

  test('a nick that an older release stored returns with its DID, unless it would break an IRC line', async () => {
    const { irc, hub, channel, nick } = await setUp(await TestHub.start(UNPACED));
    const member = { peerId: null, did: BOT, vouched: true, opped: false, voiced: false };
    const members = [nick, 'two words'].map((each) => ({ ...member, nick: each }));
    const lists = { did_ops: [], bans: ['mal!*@*'], invites: [], invite_exceptions: [] };
    const stored = JSON.stringify({ name: channel, topic: null, founder_did: BOT, key: null, ...lists, members });
    const sealed = hub.service(VaultService).seal(stored, 'freeq channel');
    await hub.sql('insert into freeq_channels values ($1, $2)', [channel, sealed]);
    await hub.restart();
    await irc.connect();
    expect(irc.state.channel(channel)).toMatchObject({ bans: [], founder_did: null, remotes: [{ nick, did: BOT }] });
  });

  test('an identity follows its nick into other channels and through a rename, and ends with a quit', async () => {
    const { irc, channel, nick, say, found } = await setUp();
    const [second, third, renamed] = [unique('#room'), unique('#room'), unique('bot')];
    await irc.connect();
    await found();
    await say('hello', second);
    await irc.send('nick_change', { old: nick, new: renamed });
    await irc.send('join', { channel: third, nick: renamed });
    await irc.settle();
    await irc.reconnect();
    for (const name of [channel, second, third])
      expect(irc.state.channel(name).remotes).toMatchObject([{ nick: renamed, did: BOT }]);

    await irc.send('quit', { nick: renamed, reason: 'done' });
    await irc.send('join', { channel, nick: renamed });
    await irc.settle();
    await irc.reconnect();
    expect([channel, second].map((name) => irc.state.channel(name).remotes)).toMatchObject([[{ is_op: false }], []]);
  });

  test('a nick stays in an invite-only channel, and what was queued meanwhile is heard', async () => {
    const { irc, channel, nick, say, found } = await setUp();
    await irc.connect();
    await found();
    await irc.send('mode', { channel, mode: '+i', set_by: nick });
    await irc.settle();
    await irc.disconnect();
    const state = irc.state.channel(channel, { key: 'new', moderated: true });
    await say('queued');
    await irc.connect();
    expect(irc.state.ircLines).toContain(`:${nick} PRIVMSG ${channel} :queued`);
    await irc.link.sync();
    await irc.settle();
    expect(state).toMatchObject({ invite_only: true, key: 'new', moderated: true, remotes: [{ nick, is_op: true }] });
  });

  test.each([
    ['it is banned', { bans: [BOT] }, 'is banned'],
    ['that would cost a guest its op', { locals: [{ nick: 'guest', is_op: true }] }, 'needs an invite'],
  ])('a nick does not return to an invite-only channel where %s', async (_, changes, warning) => {
    const { irc, channel, found, warnings } = await setUp();
    await irc.connect();
    await found();
    await irc.settle();
    await irc.disconnect();
    const state = irc.state.channel(channel, { invite_only: true, ...structuredClone(changes) });
    await irc.connect();
    expect(state).toMatchObject({ ...changes, remotes: [] });
    expect(await warnings()).toContain(warning);
    expect((await irc.mirrored(channel)).members.filter(({ peerId }: any) => peerId === null)).toEqual([]);
  });

  test('a nick that was never let into an invite-only channel does not get in by a reconnect', async () => {
    const { irc, channel, nick, say } = await setUp();
    const state = irc.state.channel(channel, { invite_only: true, founder_did: FOUNDER, locals: [ana()] });
    await say('before the first sync');
    await irc.connect();
    await irc.send('join', { channel, nick, did: FOUNDER });
    await irc.settle();
    await irc.reconnect();
    expect(state.remotes).toEqual([]);

    state.invites = [`nick:${nick}`];
    await irc.logged({ type: 'invite', channel, invitee: `nick:${nick}`, invited_by: 'ana' });
    await say('invited');
    await irc.settle();
    await irc.reconnect();
    expect(state).toMatchObject({ invites: [], remotes: [{ nick }] });
  });

  test('a kicked nick stays out until it acts again, and then does not shed its DID', async () => {
    const { irc, channel, nick, say, found } = await setUp();
    await irc.connect();
    await found();
    await irc.settle();
    // The hub does not know this user for an op, but the server has removed the nick all the same.
    await irc.logged({ type: 'kick', channel, nick, by: 'oper', reason: '' });
    await irc.reconnect();
    const state = irc.state.channel(channel, { bans: [BOT] });
    expect(state.remotes).toEqual([]);
    await say('back');
    await irc.settle();
    expect(state.remotes).toEqual([]);
  });

  test("joining under the nick of a third server's user comes with a warning", async () => {
    const { irc, hub, channel, nick, say, warnings } = await setUp();
    const other = await FreeqNetwork.listed(hub, 'other');
    other.state.channel(channel, { locals: [{ nick, is_op: false }] });
    await other.connect();
    await irc.connect();
    await say('hello');
    await irc.settle();
    expect(await warnings()).toContain(`${nick} is also a user of other`);
  });

  test("the hub does not part, quit or rename a server's user", async () => {
    const { irc, hub, channel } = await setUp();
    irc.state.channel(channel, { locals: [ana()] });
    await irc.connect();
    const sent = [
      await irc.send('part', { channel, nick: 'ana' }),
      await irc.send('quit', { nick: 'ANA', reason: '' }),
      await irc.send('nick_change', { old: 'ana', new: 'eve' }),
    ];
    await irc.settle();
    for (const { id } of sent)
      await eventually(async () =>
        expect(await hub.ok('GET', `/messages/${id}`)).toMatchObject({
          status: 'failed',
          error: expect.stringContaining('a user of the peer irc'),
        }),
      );
    expect(irc.state.ircLines.filter((line) => /^:ana/i.test(line))).toEqual([]);
  });
});
