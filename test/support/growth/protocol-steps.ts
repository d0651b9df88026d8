import { mockServer, respond } from '../mock-server.js';
import { SpecEngine } from '../scripted-engine.js';
import { SpecClient } from '../spec-client.js';
import { eventually } from '../wait.js';
import type { Steps } from './grown-hub.js';
import { FIRST_TIMESTAMP, RARE, ROWS, TIED } from './seed.js';

const dateOf = (item: number) => new Date(FIRST_TIMESTAMP + item).toISOString();

export const PROTOCOL_STEPS: Steps = {
  'ledger queries': (grown) =>
    grown.lists('/federation/ledger', {
      '': 20,
      'node=rare': RARE,
      'node=none': 0,
      'batch=batch-1000': 20,
      'batch=batch-none': 0,
      [`until=${dateOf(RARE)}`]: RARE,
      [`since=${dateOf(ROWS - TIED)}`]: 20,
      [`since=${dateOf(ROWS)}`]: 0,
      [`node=none&since=${dateOf(10)}&until=${dateOf(TIED)}`]: 0,
    }),

  async 'export and verify the ledger'(grown) {
    let [exported, inOrder, last] = [0, true, ''];
    const exportAll = async () => {
      for await (const line of grown.lines('GET', '/federation/export'))
        inOrder &&= line.includes(`-${ROWS + ++exported}"}`);
    };
    const verifyAll = async () => {
      for await (const line of grown.lines('POST', '/federation/verify')) last = line;
    };
    await Promise.all([exportAll(), verifyAll()]);
    expect([exported, inOrder, JSON.parse(last)]).toMatchObject([ROWS, true, { checked: ROWS, done: true }]);
  },

  async 'pulls and cold starts'(grown) {
    const node = await grown.nodeOf('rare');
    const coldStart = async (fields: object) => (await node.post(node.batch([], fields))).body;
    const cases = [
      [{}, ROWS],
      [{ pullOrigins: ['rare'] }, RARE],
      [{ pullOrigins: ['*'], pullTypes: ['none'] }, 0],
    ] as const;
    for (const [settings, visible] of cases) {
      await grown.hub.ok('PATCH', '/peers/rare', { settings });
      for (const query of ['', 'cursor='])
        expect((await node.pull(`limit=20&${query}`)).body.count).toBe(Math.min(20, visible));
      const { items_available: available, next_cursor: cursor } = await coldStart({ since: 0 });
      expect(available).toBe(visible);
      if (cursor) expect((await coldStart({ cursor })).items).toHaveLength(Math.min(100, visible));
      const tied = await node.pull(`limit=20&since=${FIRST_TIMESTAMP + ROWS - TIED - 1}`);
      expect(tied.body.count).toBe(visible === ROWS ? 20 : 0);
    }
  },

  async 'pushes, links and problems'(grown) {
    const { hub } = grown;
    const node = await grown.nodeOf('orchard');
    const item = node.item();
    expect([await node.verdicts(item), await node.verdicts(item)]).toEqual([['received'], [expect.any(String)]]);
    await hub.ok('POST', '/federation/acks', { type: 'own', payload: {} });
    await hub.ok('PUT', '/federation/origins/far', {
      publicKeys: ['d75a980182b10ab7d54bfed3c964073a0ee172f3daa62325af021a68f707511a'],
    });
    await grown.lists('/federation/origins', { '': 1 });
    await hub.ok('DELETE', '/federation/origins/far');
    expect(await grown.get('/federation/health')).toMatchObject({ gate: 'G18_FEDERATION_OK' });

    const page = { items: [node.item({ signature: '0'.repeat(64) })], has_more: false, next_cursor: 'end' };
    const remote = await mockServer(({ method, body }, response) =>
      respond(response, 200, method === 'GET' ? page : { status: 'ok', received: body.items.length, details: [] }),
    );
    await hub.ok('PATCH', '/peers/orchard', { settings: { url: remote.url } });
    expect(await hub.ok('POST', '/federation/peers/orchard/pull', {})).toMatchObject({ refused: 1 });
    expect((await grown.get('/federation/links')).items).toMatchObject([{ problems: ROWS / 2 + 1 }]);
    await grown.lists('/federation/problems', { '': 20, 'peer=grove': 20, 'peer=rare': RARE, 'peer=talker': 0 });
    await grown.hub.ok('POST', '/federation/peers/orchard/old-keys', { secret: 'b2'.repeat(32) });
    expect(await hub.ok('POST', '/federation/peers/orchard/problems/retry')).toMatchObject({ refused: RARE + 1 });

    // Nearly all of the ledger came from this peer, so the push has to look far for something to send.
    await hub.ok('PATCH', '/peers/orchard', { settings: { push: true, pullTypes: ['own'] } });
    await eventually(() => expect(remote.requests.at(-1)?.body?.items).toHaveLength(1), 120_000);
    await hub.ok('PATCH', '/peers/orchard', { settings: { push: false } });
  },

  async 'S2S commands'(grown) {
    const { hub } = grown;
    await grown.lists('/s2s/commands', {
      '': 20,
      'type=late': RARE,
      'peer=none': 0,
      'status=claimed': 0,
      'status=done': 20,
      'status=done&type=late': 0,
      'status=failed': RARE,
    });
    for (const status of ['ready', 'done']) {
      const { nextCursor } = await grown.get(`/s2s/commands?status=${status}`);
      await grown.lists('/s2s/commands', { [`status=${status}&cursor=${nextCursor}`]: 20 });
    }
    const claim = async (body: object) => (await hub.ok('POST', '/s2s/commands/claim', body)).items;
    expect([await claim({ peer: 'none' }), await claim({ limit: 1 })]).toMatchObject([[], [{ type: 'usual' }]]);
    const [first, second] = await claim({ type: 'late', limit: 2 });
    await hub.ok('POST', `/s2s/commands/${first.id}/complete`, { lease: first.lease });
    await hub.ok('POST', `/s2s/commands/${second.id}/fail`, { lease: second.lease, error: 'No.' });
    expect(await grown.get(`/s2s/commands/${first.id}`)).toMatchObject({ status: 'done' });

    const engine = new SpecEngine(hub, 'engine', await grown.newKeyOf('engine'));
    const socket = await engine.connect();
    socket.send(engine.push({ idem_key: 'key-9' }), engine.push());
    await eventually(async () => expect(await grown.count(`s2s_commands where id > ${ROWS}`)).toBe(1));
    socket.raw.destroy();
  },

  async 'a Yonexus client with a long queue'(grown) {
    const client = new SpecClient(grown.hub, 'talker');
    const socket = await client.pair({ extensions: ['receipts'] });
    socket.ws.terminate();
    const online = await client.authenticate({ extensions: ['receipts'] });
    online.ws.send('chat:new::hello');
    await eventually(async () => expect(await grown.count(`yonexus_receipts where message_id = 'new'`)).toBe(1));
    for (const number of [1, 2, 1]) online.ws.send(`chat:0123456789abcdef.${number}::hello`);
    online.ws.send('chat:last::hello');
    await eventually(async () => expect(await grown.count(`yonexus_receipts where message_id = 'last'`)).toBe(1));
    online.ws.terminate();
    expect(await client.trustState()).toBe('paired');
    await grown.hub.ok('POST', '/peers/talker/reset');
    await grown.status('DELETE', '/pairings/talker');
    await grown.hub.ok('POST', '/pairings/import', {
      identifier: 'talker',
      publicKey: client.publicKey,
      secret: 'kept',
    });
    await grown.hub.ok('POST', '/peers/talker/reset');
  },

  async 'an envctl team'(grown) {
    const { hub } = grown;
    const [team, dev] = ['/envctl/teams/acme', '/envctl/teams/acme/environments/dev'];
    await hub.ok('POST', '/envctl/teams', { name: 'acme' });
    await grown.server.sql(`
      insert into envctl_settled_ops select 'acme', 'dev', 'h' || n, 'other', '' from generate_series(1, ${ROWS}) n;
      analyze envctl_settled_ops`);
    // The ops past the head count as cut off, and are left for the purge.
    await grown.server.sql(`insert into envctl_environments (team, name, next_seq) values ('acme', 'dev', 65000)`);
    await hub.ok('PUT', `${dev}/variables/A`, { value: '1' });
    await hub.ok('POST', `${dev}/import`, { text: 'B=2' });
    await hub.ok('DELETE', `${dev}/variables/A`);
    expect((await grown.get(`${dev}/variables`)).variables).toEqual({ B: '2' });
    await hub.ok('POST', `${team}/invites`, { name: 'ann', pubkeyHash: 'ab'.repeat(32) });
    const { hash } = await hub.ok('POST', `${team}/proposals`, { action: 'add_env', environments: ['extra'] });
    await hub.ok('PATCH', team, { approvals: 'hub' });
    for (const path of ['/envctl/teams', team, `${team}/proposals`]) await grown.get(path);
    // These need another member, and read nothing that the calls above do not.
    for (const path of [`${team}/proposals/${hash}/approve`, `${team}/proposals/${hash}/deny`])
      expect(await grown.status('POST', path)).toBeLessThan(500);
    expect(await grown.status('POST', `${dev}/request`, { peerId: 'none' })).toBeLessThan(500);
    expect(await grown.status('POST', '/envctl/join', { peerId: 'none', code: 'none' })).toBeLessThan(500);
  },
};
