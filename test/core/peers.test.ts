import { dumpOf } from '../support/database.js';
import { FederationNode } from '../support/federation-node.js';
import { cliOf } from '../support/hub-process.js';
import { DAY, HOUR, MINUTE } from '../support/manual-clock.js';
import { TestHub } from '../support/test-hub.js';
import { eventually, times } from '../support/wait.js';

const statusOf = async (node: FederationNode) => (await node.pull()).status;

test('a peer is added, shown, changed and removed, and its secret is shown once', async () => {
  const hub = await TestHub.shared();
  const added = await hub.call('POST', '/peers', {
    id: 'orchard',
    protocol: 'federation',
    settings: { itemsPerMinute: 5, origins: ['a'] },
  });
  const { key, ...peer } = added.body;
  expect(added.status).toBe(201);
  expect(key).toEqual({ id: expect.stringMatching(/^\d+$/), secret: expect.stringMatching(/^[0-9a-f]{64}$/) });
  expect(peer).toMatchObject({
    id: 'orchard',
    trust: 'full',
    enabled: true,
    revoked: false,
    status: 'offline',
    lastSeenAt: null,
    notes: null,
  });
  expect(await hub.ok('GET', '/peers/orchard')).toEqual(peer);
  expect(await hub.ok('GET', '/peers')).toEqual({ items: [peer], nextCursor: null, hasMore: false });

  const changed = await hub.ok('PATCH', '/peers/orchard', {
    trust: 'relay',
    notes: 'shed 4',
    settings: { requestsPerMinute: 7, origins: null },
  });
  expect(changed).toEqual({
    ...peer,
    trust: 'relay',
    notes: 'shed 4',
    settings: { itemsPerMinute: 5, requestsPerMinute: 7 },
  });

  const node = new FederationNode(hub, 'orchard', key.secret);
  await node.push(node.item());
  expect(await hub.ok('GET', '/peers/orchard')).toMatchObject({
    status: 'online',
    lastSeenAt: new Date(hub.now()).toISOString(),
  });
  await hub.advance(5 * MINUTE);
  expect((await hub.ok('GET', '/peers/orchard')).status).toBe('offline');

  expect((await hub.call('DELETE', '/peers/orchard')).status).toBe(204);
  expect((await hub.call('GET', '/peers/orchard')).status).toBe(404);
  expect(await statusOf(node)).toBe(401);
  expect(await hub.events('peer=orchard')).toHaveLength(1);
  expect((await hub.all('/audit?peer=orchard')).map(({ action, actor }) => `${action} by ${actor}`)).toEqual(
    ['remove', 'update', 'add'].map((action) => `peer.${action} by first-admin`),
  );
});

test('bad input gets a problem document that names the field', async () => {
  const hub = await TestHub.shared();
  const taken = await FederationNode.join(hub, 'taken', {}, { key: { id: 'k1' } });
  const cases: [object, number, string][] = [
    [{ id: undefined }, 400, 'id'],
    [{ id: 'a b' }, 400, 'id'],
    [{ id: 'a'.repeat(129) }, 400, 'id'],
    [{ id: '..' }, 400, 'id'],
    [{ protocol: 'smtp' }, 400, 'protocol'],
    [{ trust: 'total' }, 400, 'trust'],
    [{ trust: null }, 400, 'trust'],
    [{ notes: 'a\0b' }, 400, 'notes'],
    [{ colour: 'red' }, 400, 'colour'],
    [{ constructor: 1 }, 400, 'constructor'],
    [{ key: 'abc' }, 400, 'key'],
    [{ key: { secret: 'short' } }, 400, 'key.secret'],
    [{ key: { sekret: 'x' } }, 400, 'key.sekret'],
    [{ settings: [] }, 400, 'settings'],
    [{ settings: { itemsPerMinute: '5' } }, 400, 'settings.itemsPerMinute'],
    [{ settings: { itemsPerMinute: 1e9 + 1 } }, 400, 'settings.itemsPerMinute'],
    [{ settings: { url: 'ftp://localhost' } }, 400, 'settings.url'],
    [{ settings: { orgins: [] } }, 400, 'settings.orgins'],
    [{ id: 'taken' }, 409, 'id'],
    [{ key: { id: 'k1' } }, 409, 'key.id'],
    [{ key: { secret: taken.key } }, 409, 'key.secret'],
  ];
  for (const [fields, status, field] of cases) {
    expect(await hub.call('POST', '/peers', { id: 'new', protocol: 'federation', ...fields })).toMatchObject({
      status,
      headers: { 'content-type': expect.stringContaining('application/problem+json') },
      body: { status, title: expect.any(String), detail: expect.stringContaining(field), errors: [{ field }] },
    });
  }
  expect(await hub.all('/peers')).toHaveLength(1);
  for (const path of [
    '/peers/%00',
    '/peers/%zz',
    '/peers?limit=0',
    '/peers?limit=1001',
    '/peers?cursor=x',
    '/events?type=%00',
    '/events?per=a',
  ]) {
    expect({ path, ...(await hub.call('GET', path)) }).toMatchObject({ path, status: 400, body: { status: 400 } });
  }
  expect(hub.errorsLogged).toEqual([]);
});

test('lists page without a gap or a repeat', async () => {
  const hub = await TestHub.shared();
  const ids = ['B', 'a', 'a.1', 'b', 'x'.repeat(128)];
  await Promise.all(ids.map((id) => FederationNode.join(hub, id)));
  for (const [path, field] of [
    ['/peers', 'id'],
    ['/keys', 'peerId'],
    ['/audit', 'peerId'],
  ] as const) {
    const seen = [];
    for (let page = { hasMore: true, nextCursor: '', items: [] }; page.hasMore; seen.push(...page.items)) {
      page = await hub.ok('GET', `${path}?limit=2&cursor=${page.nextCursor}`);
    }
    expect(seen.map((item) => item[field]).sort()).toEqual(ids);
  }
});

describe('keys', () => {
  test('both work during the overlap, in the header and in signatures, and only the new one after it', async () => {
    const hub = await TestHub.shared();
    const before = await FederationNode.join(hub);
    const rotated = await hub.call('POST', '/peers/orchard/keys/rotate');
    const after = before.with({ key: rotated.body.secret });
    expect(rotated.status).toBe(201);
    await hub.advance(DAY - 1);
    for (const node of [before, after])
      expect(await node.verdicts(before.item(), after.item())).toEqual(['received', 'received']);
    expect((await hub.all('/keys?peer=orchard')).map(({ state }) => state)).toEqual(['overlap', 'active']);
    await hub.advance(1);
    expect(await statusOf(before)).toBe(401);
    expect(await after.verdicts(before.item(), after.item())).toEqual(['signature_mismatch', 'received']);
    expect((await hub.refusals('orchard')).map(({ reason }) => reason)).toContain('key_retired');
  });

  test('a given secret is adopted, an overlap of 0 ends the old ones now, and so does deleting one', async () => {
    const hub = await TestHub.shared();
    const first = await FederationNode.join(hub);
    const second = first.with({
      key: (await hub.ok('POST', '/peers/orchard/keys/rotate', { overlapSeconds: 60 })).secret,
    });
    const adopted = { id: 'spring', secret: 'Ab'.repeat(32) };
    expect(await hub.ok('POST', '/peers/orchard/keys/rotate', { overlapSeconds: 0, ...adopted })).toEqual(adopted);
    const third = first.with({ key: adopted.secret });
    expect(await Promise.all([first, second, third].map(statusOf))).toEqual([401, 401, 200]);
    await hub.ok('DELETE', '/keys/spring');
    expect(await statusOf(third)).toBe(401);
    expect((await hub.ok('GET', '/status')).warnings).toEqual([expect.stringContaining('no usable key')]);
    expect((await hub.call('DELETE', '/keys/autumn')).status).toBe(404);
  });

  test('age is shown, with a warning past 90 days', async () => {
    const hub = await TestHub.shared();
    await FederationNode.join(hub);
    await hub.advance(90 * DAY);
    expect(await hub.all('/keys')).toMatchObject([{ ageDays: 90, warning: null }]);
    await hub.advance(HOUR);
    expect(await hub.all('/keys')).toMatchObject([
      { ageDays: 90, warning: expect.stringContaining('keys rotate orchard') },
    ]);
    expect((await hub.ok('GET', '/status')).warnings).toHaveLength(1);
  });

  test('a revoked one stays refused after a restart and after its peer is deleted', async () => {
    const hub = await TestHub.shared();
    const node = await FederationNode.join(hub);
    expect(await hub.call('POST', '/peers/orchard/revoke')).toMatchObject({ status: 200, body: { revoked: true } });
    expect(await statusOf(node)).toBe(401);
    expect((await hub.call('PATCH', '/peers/orchard', { enabled: true })).status).toBe(409);
    expect((await hub.call('POST', '/peers/orchard/keys/rotate')).status).toBe(409);
    await hub.ok('DELETE', '/peers/orchard');
    await hub.restart();
    for (const secret of [node.key, node.key.toUpperCase()]) {
      expect(
        (await hub.call('POST', '/peers', { id: 'again', protocol: 'federation', key: { secret } })).body.code,
      ).toBe('key_revoked');
    }
    expect(await statusOf(node)).toBe(401);
  });

  test('no secret stands in the database, the log, the metrics or a later answer', async () => {
    const hub = await TestHub.shared();
    const node = await FederationNode.join(hub);
    const { secret } = await hub.ok('POST', '/peers/orchard/keys/rotate');
    const token = await hub.tokenOf('read');
    const wrong = 'd'.repeat(64);
    await node.push(node.item(), node.item({ signature: '0'.repeat(64) }));
    const answers = [
      await node.with({ key: wrong }).push(),
      await hub.call('GET', '/peers', undefined, wrong),
      await hub.call('POST', '/peers', `{"key": {"secret": ${wrong}}}`),
      await hub.call('POST', '/peers', { id: 'twin', protocol: 'federation', key: { secret } }),
      ...(await Promise.all(
        ['/peers', '/keys', '/audit', '/tokens', '/events', '/status'].map((path) => hub.call('GET', path)),
      )),
    ];
    const everything = [
      await dumpOf(hub.env.DATABASE_URL!),
      await hub.metrics(),
      ...hub.logLines,
      ...answers.map(({ text }) => text),
    ].join();
    expect(everything).toContain('orchard');
    for (const hidden of [node.key, secret, token, hub.token, wrong, hub.env.HANDFAST_MASTER_KEY!])
      expect(everything).not.toContain(hidden.slice(3, 13));
  });
});

describe('FEDERATION_KEY', () => {
  const [first, second] = ['1'.repeat(64), '2'.repeat(64)] as [string, string];
  const statuses = (hub: TestHub, ...keys: string[]) =>
    Promise.all(keys.map((key) => statusOf(new FederationNode(hub, 'any', key))));

  test('keeps the shared peer, and a new value starts a rotation', async () => {
    const hub = await TestHub.start({ FEDERATION_KEY: first });
    expect((await hub.ok('GET', '/peers/shared')).settings).toEqual({ origins: ['*'] });
    await hub.restart({ FEDERATION_KEY: second });
    await hub.advance(DAY - 1);
    await hub.restart();
    expect(await statuses(hub, first, second)).toEqual([200, 200]);
    await hub.advance(1);
    expect(await statuses(hub, first, second)).toEqual([401, 200]);
    expect(await hub.all('/keys')).toHaveLength(2);
  });

  test('does not bring back a key that was rotated away', async () => {
    const hub = await TestHub.start({ FEDERATION_KEY: first });
    await hub.ok('POST', '/peers/shared/keys/rotate', { overlapSeconds: 0 });
    await hub.restart();
    expect(await statuses(hub, first)).toEqual([401]);
    await hub.ok('DELETE', '/peers/shared');
    await hub.restart();
    expect(await statuses(hub, first)).toEqual([401]);
  });

  test('does not bring back a revoked key, and a new value keeps what the operator had set', async () => {
    const hub = await TestHub.start({ FEDERATION_KEY: '3'.repeat(64) });
    await hub.ok('PATCH', '/peers/shared', { trust: 'readonly' });
    await hub.ok('POST', '/peers/shared/revoke');
    await hub.restart({ FEDERATION_KEY: first });
    expect(await hub.ok('GET', '/peers/shared')).toMatchObject({ trust: 'readonly', revoked: false });
    await hub.ok('POST', '/peers/shared/revoke');
    await hub.ok('DELETE', '/peers/shared');
    await hub.restart();
    expect(await statuses(hub, first)).toEqual([401]);
    expect(hub.logLines.join()).toContain('holds a revoked key');
    await hub.restart({ FEDERATION_KEY: second });
    expect(await statuses(hub, first, second)).toEqual([401, 200]);
  });
});

test('another replica knows a new peer at once, and follows a revocation and panic', async () => {
  const hub = await TestHub.shared();
  const replica = await hub.replica();
  const nodes = await Promise.all(
    times(2, async (index) => (await FederationNode.join(hub, `n${index}`)).with({ hub: replica })),
  );
  expect(await Promise.all(nodes.map(statusOf))).toEqual([200, 200]);
  await hub.ok('POST', '/peers/n0/revoke');
  await eventually(async () => expect(await statusOf(nodes[0]!)).toBe(401));
  await hub.ok('PUT', '/panic', { active: true });
  await eventually(async () => expect(await statusOf(nodes[1]!)).toBe(503));
});

test('a change that nobody announces is found by the poll', async () => {
  const hub = await TestHub.shared();
  const node = await FederationNode.join(hub);
  await hub.sql('update peers set enabled = false');
  await hub.advance(2000);
  expect(await statusOf(node)).toBe(401);
});

test('`peers show --json` gives the refusals of the peer and of unidentified callers under their released names', async () => {
  const hub = await TestHub.shared();
  const node = await FederationNode.join(hub, 'orchard');
  await hub.ok('PATCH', '/peers/orchard', { enabled: false });
  expect([await statusOf(node), await statusOf(node.with({ id: 'nobody', key: 'ab'.repeat(32) }))]).toEqual([401, 401]);
  expect(JSON.parse((await cliOf(hub)('peers', 'show', 'orchard', '--json')).stdout)).toMatchObject({
    id: 'orchard',
    keys: [{ peerId: 'orchard' }],
    refusals: [{ peerId: 'orchard', outcome: 'refused' }],
    strangers: [{ peerId: null, outcome: 'refused' }],
    isPairing: false,
  });
});
