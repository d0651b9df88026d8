import { verify } from 'node:crypto';
import { publicKeyFromHex } from '../../../src/wire/ed25519.js';
import { FederationNode, fullySignedText, SYNC_PATH, UNLIMITED } from '../../support/federation-node.js';
import { cliOf } from '../../support/hub-process.js';
import { DAY, HOUR, MINUTE } from '../../support/manual-clock.js';
import { brokenLinks, mockOriginal } from '../../support/mock-original.js';
import { respond } from '../../support/mock-server.js';
import { times } from '../../support/wait.js';
import { ATLAS_KEY, idsOf, withOriginal } from '../../support/with-original.js';

const OLD_KEY = 'b2'.repeat(32);
const gets = ({ mock }: { mock: { requests: { method: string; url: string }[] } }) =>
  mock.requests.filter(({ method }) => method === 'GET');

describe('several nodes that share a key', () => {
  async function network() {
    const setUp = await withOriginal({});
    const { hub, original, configure } = setUp;
    const others = [
      await mockOriginal(original.key, ATLAS_KEY, () => hub.now()),
      await mockOriginal(original.key, ATLAS_KEY, () => hub.now()),
    ];
    await configure({ urls: others.map(({ mock }) => mock.url + SYNC_PATH), push: true, pull: true, ...UNLIMITED });
    return { ...setUp, nodes: [original, ...others] };
  }

  test('converge on one ledger, and one that is down holds up no other', async () => {
    const { hub, tower, nodes, ack } = await network();
    const [first, second, third] = nodes;
    third.mock.responder = (_, response) => respond(response, 503);
    const ids = [await ack()];
    for (const [index, node] of nodes.entries()) {
      const item = tower.item({ node_id: `node-${index}` });
      node.rows.push(item);
      ids.push(item.event_id);
    }
    await hub.advance(30_000);
    expect([first.rows.length, second.rows.length, third.rows.length]).toEqual([3, 3, 1]);
    const failing = (await hub.all('/federation/links')).filter(({ healthy }) => !healthy);
    expect(failing.map(({ url }) => url)).toEqual(times(2, () => third.mock.url + SYNC_PATH));
    expect(await cliOf(hub)('federation', 'sync', 'tower')).toMatchObject({
      code: 1,
      stdout: expect.stringMatching(/Not in sync[^]*503/),
    });

    third.mock.responder = third.behave;
    for (let pass = 0; pass < 2; pass++) await hub.advance(30_000);
    for (const ledger of [...nodes.map(({ rows }) => rows), await hub.all('/federation/ledger')])
      expect(idsOf(ledger).sort()).toEqual(ids.sort());
    expect((await hub.all('/federation/links')).map(({ healthy }) => healthy)).toEqual(times(6, () => true));
  });

  test('a second peer with the same key is told where the node belongs', async () => {
    const { hub, original } = await withOriginal({});
    const { body } = await hub.call('POST', '/peers', {
      id: 'second',
      protocol: 'federation',
      key: { secret: original.key },
    });
    expect(body).toMatchObject({ code: 'key_in_use', detail: expect.stringContaining('urls setting of tower') });
  });
});

describe("the hub's chain passes the original's own check", () => {
  test('at two networks with different keys, across batches, a restart and a rotation', async () => {
    const { hub, original, feeder, ack } = await withOriginal({ push: true, ...UNLIMITED });
    const other = await mockOriginal('c3'.repeat(32), ATLAS_KEY, () => hub.now());
    await FederationNode.join(
      hub,
      'upland',
      { url: other.mock.url + SYNC_PATH, atlasKey: ATLAS_KEY, push: true, ...UNLIMITED },
      { key: { secret: other.key } },
    );
    await Promise.all(times(5, () => ack()));
    await hub.restart();
    await ack();
    const { secret } = await hub.ok('POST', '/peers/tower/keys/rotate');
    await ack();
    original.key = secret;
    await ack();
    await hub.advance(MINUTE);
    expect([original, other].map(({ rows }) => [rows.length, brokenLinks(rows)])).toEqual([
      [8, 0],
      [8, 0],
    ]);

    const publicKey = publicKeyFromHex((await hub.ok('GET', '/node')).federation.publicKey);
    const sent = other.mock.requests.flatMap(({ body }) => body.items);
    expect(
      sent.every((item) => verify(null, fullySignedText(item), publicKey, Buffer.from(item.full_signature, 'hex'))),
    ).toBe(true);
    expect((await feeder.pull()).body.count).toBe(8);
    expect((await cliOf(hub)('federation', 'verify')).stdout).toBe('8 items checked, 0 breaks.\n');
  });

  test('at a node that needs no second secret', async () => {
    const { original, configure, ack } = await withOriginal({});
    original.mock.responder = (request, response) =>
      original.behave({ ...request, headers: { ...request.headers, 'x-atlas-key': ATLAS_KEY } }, response);
    await configure({ atlasKey: null, push: true });
    for (let count = 0; count < 3; count++) await ack();
    expect([original.rows.length, brokenLinks(original.rows)]).toEqual([3, 0]);
  });
});

describe('history from before a rotation', () => {
  test('is verified by a retired key and by one that is added for that, but not by a revoked one', async () => {
    const { hub, original, tower } = await withOriginal({});
    const cli = cliOf(hub);
    const ancient = tower.with({ key: OLD_KEY });
    original.rows.push(ancient.item(), tower.item());
    original.key = (await hub.ok('POST', '/peers/tower/keys/rotate', { overlapSeconds: 0 })).secret;
    original.rows.push(tower.with({ key: original.key }).item());
    expect((await cli('federation', 'sync', 'tower')).stdout).toContain(
      'Not in sync with tower: 2 new, 0 known already, 1 set aside',
    );
    expect((await hub.all('/federation/problems'))[0].message).toContain('federation add-old-key tower');
    expect((await hub.ok('GET', '/status')).warnings).toEqual([expect.stringContaining('set aside')]);

    const { id } = JSON.parse((await cli('federation', 'add-old-key', 'tower', '--secret', OLD_KEY, '--json')).stdout);
    expect((await cli('federation', 'problems', 'retry', 'tower')).stdout).toContain('1 new');
    expect((await cli('federation', 'sync', 'tower')).stdout).toContain('In sync');
    expect((await cli('federation', 'verify')).stdout).toBe('3 items checked, 0 breaks.\n');
    expect((await hub.all('/keys?peer=tower')).map(({ state }) => state)).toEqual(['retired', 'active', 'retired']);
    expect(JSON.stringify([await hub.all('/audit'), hub.logLines])).not.toContain(OLD_KEY);

    expect((await ancient.pull()).status).toBe(401);
    const { body } = await tower.with({ key: original.key }).push(ancient.item());
    expect(body.details).toMatchObject([{ reason: 'signature_mismatch', message: expect.stringContaining('retired') }]);

    await hub.ok('DELETE', `/keys/${id}`);
    original.rows.push(ancient.item());
    expect((await cli('federation', 'sync', 'tower')).stdout).toMatch(/0 new.*1 set aside/);
    expect((await hub.all('/federation/problems'))[0].message).toContain('revoked');
  });

  test("an old key cannot be another peer's, a revoked one, one that the peer has, or malformed", async () => {
    const { hub, feeder, tower } = await withOriginal({});
    const revoked = await FederationNode.join(hub, 'gone');
    await hub.ok('POST', '/peers/gone/revoke');
    const add = async (secret: string, peer = 'tower') =>
      (await hub.call('POST', `/federation/peers/${peer}/old-keys`, { secret })).body;
    expect([
      await add(feeder.key),
      await add(revoked.key),
      await add(tower.key),
      await add('abc'),
      await add(OLD_KEY, 'gone'),
    ]).toMatchObject([
      { code: 'key_in_use' },
      { code: 'key_revoked' },
      { code: 'key_known' },
      { detail: 'secret must be 64 hex digits.' },
      { code: 'peer_revoked' },
    ]);
  });
});

describe('a pull', () => {
  test("leaves the node's shared budget alone, and costs one request when nothing is new", async () => {
    const { hub, original, tower, configure } = await withOriginal({});
    original.rows.push(...times(450, (index) => tower.item({ timestamp: hub.now() - index })));
    await configure({ pull: true });
    expect(new Set(original.mock.requests.map(({ headers }) => headers['x-tenant-id']))).toEqual(
      new Set(['handfast-hub-pull']),
    );

    const costs = [];
    for (const pause of [30_000, 30_000, HOUR, 30_000]) {
      const before = gets(original).length;
      await hub.advance(pause);
      costs.push(gets(original).length - before);
    }
    expect([costs, (await hub.events()).length]).toEqual([[1, 1, 1, 1], 450]);
    expect(gets(original).at(-1)!.url).toContain(`limit=100&since=${original.rows[0].timestamp}`);
  });

  test('misses nothing of a node whose clock is far behind', async () => {
    const { hub, tower, configure } = await withOriginal({});
    const behind = await mockOriginal(tower.key, ATLAS_KEY, () => hub.now() - HOUR);
    behind.rows.push(tower.item({ timestamp: hub.now() - HOUR }));
    await configure({ url: behind.mock.url + SYNC_PATH, pull: true });
    behind.rows.push(tower.item({ timestamp: hub.now() - HOUR - 200_000 }));
    await hub.advance(30_000);
    expect(await hub.events()).toHaveLength(2);
  });

  test('gets all items that share a timestamp', async () => {
    const { hub, original, tower } = await withOriginal({});
    original.rows.push(...times(250, () => tower.item({ timestamp: 1000 })), tower.item());
    expect(await cliOf(hub)('federation', 'sync', 'tower')).toMatchObject({
      code: 0,
      stdout: expect.stringContaining('In sync with tower: 251 new'),
    });
  });

  test('loses none of them over a broken connection', async () => {
    const { hub, original, tower, configure } = await withOriginal({});
    original.mock.responder = (request, response) =>
      request.url.includes('limit=-1') ? respond(response, 502) : original.behave(request, response);
    original.rows.push(...times(150, () => tower.item({ timestamp: 1000 })));
    await configure({ pull: true });
    original.mock.responder = original.behave;
    await hub.advance(1000);
    expect([(await hub.events()).length, await hub.all('/federation/problems')]).toEqual([150, []]);
  });

  test('that cannot get them all is never reported as in sync', async () => {
    const { hub, original, tower } = await withOriginal({});
    original.mock.responder = (request, response) =>
      original.behave({ ...request, url: request.url.replace('limit=-1', 'limit=100') }, response);
    original.rows.push(...times(150, () => tower.item({ timestamp: 1000 })), tower.item());
    for (const pause of [200 * DAY, 0]) {
      expect(await cliOf(hub)('federation', 'sync', 'tower')).toMatchObject({
        code: 1,
        stdout: expect.stringContaining('Not in sync'),
      });
      await hub.advance(pause);
    }
    expect([
      (await hub.events()).length,
      await hub.all('/federation/problems'),
      await hub.all('/federation/links'),
    ]).toMatchObject([101, [{ reason: 'possible_gap' }], [{ healthy: false }]]);
    expect(await hub.metrics()).toContain('handfast_federation_pull_problems 1');
  });

  test('raises no alarm for a payload that the node wrote out again, and does for one that changed', async () => {
    const { hub, original } = await withOriginal({ push: true, ...UNLIMITED });
    const payloads = [
      '{"crate": "c-17"}',
      '{"id":9007199254740993,"f":1.0}',
      '{"2":1,"1":2}',
      '{"t":"\\u00e9","z":-0.0,"big":1e400}',
    ];
    for (const payload of payloads) await hub.ok('POST', '/federation/acks', `{"type":"t","payload":${payload}}`);
    await hub.advance(0);
    const pull = () => hub.ok('POST', '/federation/peers/tower/pull', { restart: true });
    expect([await pull(), await hub.refusals('tower')]).toMatchObject([{ skipped: 4 }, []]);
    original.rows[0].payload.crate = 'c-18';
    await pull();
    expect(await hub.refusals('tower')).toMatchObject([{ reason: 'duplicate_conflict' }]);
  });
});
