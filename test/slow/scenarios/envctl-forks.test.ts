import type { EnvctlDaemon } from '../../support/envctl-daemon.js';
import { auditOf, teamOfLaptops, warningsOf } from '../../support/envctl-laptops.js';
import { envctlPort, opHash } from '../../support/envctl-peer.js';
import { setVariable, TEAM, variablesOf } from '../../support/envctl-team.js';
import { cliOf } from '../../support/hub-process.js';
import { HOUR } from '../../support/manual-clock.js';
import { eventually, times } from '../../support/wait.js';

const RESET = `${TEAM}/environments/dev/reset`;

/** A team whose laptops hold these variables, and have then gone offline. */
async function apart(base: Record<string, string> = { BASE: '0' }, names: string[] = []) {
  const team = await teamOfLaptops();
  const { hub, laptops } = team;
  for (const name of names) await laptops.admit(name);
  for (const [key, value] of Object.entries(base)) await setVariable(hub, key, value);
  await laptops.pass(2);
  for (const laptop of laptops.all) await laptop.stop();
  await hub.advance(10_000);
  const start = hub.now() - 5000;
  /** The laptops come back one after the other, so the first one's branch wins. */
  const reconnect = async (...order: EnvctlDaemon[]) => {
    for (const laptop of order) {
      await laptop.connect(envctlPort(laptops.hub));
      laptop.announceOps();
      await laptops.pass(2);
    }
  };
  return { ...team, reconnect, at: (ms: number) => start + ms };
}

test('two laptops write at once, both values survive, and the step in status brings the loser back', async () => {
  const { hub, laptops, ann, bob } = await teamOfLaptops();
  await setVariable(hub, 'BASE', '0');
  await laptops.pass(2);
  for (const laptop of [ann, bob]) {
    laptop.set(laptop.peer.name, 'hunter2');
    laptop.announceOps();
  }
  await laptops.pass(4);
  const all = { BASE: '0', ann: 'hunter2', bob: 'hunter2' };
  expect(await variablesOf(hub)).toEqual(all);
  const [warning = '', another] = await warningsOf(hub);
  const loser = warning.startsWith(ann.id) ? ann : bob;
  expect([warning, another]).toEqual([
    expect.stringMatching(`^${loser.id} is stranded.*has merged.*rm ~/.config/envctl/chains/shop/dev.opschain.json$`),
    undefined,
  ]);
  expect((await hub.ok('GET', TEAM)).warnings).toEqual([warning]);
  expect(await hub.metrics()).toMatch(/problems{kind="stranded_peer"} 1/);
  expect(await auditOf(hub, 'envctl.fork.merge')).toEqual([expect.stringContaining(`again: "${loser.peer.name}"`)]);
  expect(JSON.stringify([await hub.events(), await hub.all('/audit'), hub.logLines])).not.toContain('hunter2');

  loser.deleteChainFile();
  await laptops.pass(4);
  expect([ann.variables(), bob.variables(), await warningsOf(hub)]).toEqual([all, all, []]);
});

test('in a fork of three, the later change to a name wins, whether it sets or deletes', async () => {
  const { hub, laptops, ann, bob, reconnect, at } = await apart({ GONE: '0', BACK: '0', SAME: '0' }, ['cat']);
  const cat = laptops.all[2]!;
  ann.set('GONE', 'ann', at(1));
  ann.set('BACK', null, at(1));
  ann.set('SAME', 'first', at(1));
  ann.set('ANNS', 'ann', at(9));
  bob.set('GONE', null, at(3));
  bob.set('SAME', 'first', at(3));
  bob.set('ANNS', null, at(3));
  cat.set('GONE', 'cat', at(2));
  cat.set('BACK', 'cat', at(2));
  cat.set('SAME', 'second', at(2));
  await reconnect(ann, bob, cat);
  const all = { BACK: 'cat', SAME: 'first', ANNS: 'ann' };
  expect([await variablesOf(hub), ann.variables(), await warningsOf(hub)]).toMatchObject([all, all, { length: 2 }]);
  for (const laptop of [bob, cat]) laptop.deleteChainFile();
  await laptops.pass(4);
  expect([await variablesOf(hub), bob.variables(), cat.variables()]).toEqual([all, all, all]);
});

test('chains that share no op, or part long before their heads, are merged', async () => {
  const { hub, ann, bob, reconnect } = await apart({});
  times(30, (index) => ann.set(`A${index}`, 'a'));
  times(90, (index) => bob.set(`B${index % 40}`, `b${index}`));
  await reconnect(ann, bob);
  expect(await variablesOf(hub)).toEqual({ ...(ann.variables() as object), ...(bob.variables() as object) });
  expect(ann.ops()).toHaveLength(70);
});

test('a stranded laptop goes on writing, and no change counts twice, even with a wrong clock and on another replica', async () => {
  const { hub, laptops, ann, bob, reconnect, at } = await apart({ BASE: '0' }, ['cat']);
  const cat = laptops.all[2]!;
  ann.set('A', '1', at(1));
  bob.set('KEY', 'from the future', at(HOUR));
  bob.set('OWN', 'first', at(HOUR));
  cat.pullFrom(bob);
  await reconnect(ann, bob);
  await setVariable(hub, 'KEY', 'rotated');
  bob.set('OWN', 'second');
  await laptops.pass(2);
  const all = { BASE: '0', A: '1', KEY: 'rotated', OWN: 'second' };
  expect(await variablesOf(hub)).toEqual(all);
  const { length } = ann.ops();

  const replica = (laptops.hub = await hub.replica());
  expect(await warningsOf(replica)).toEqual([expect.stringContaining(bob.id)]);
  await hub.stop();
  await eventually(async () => (await replica.advance(2500), expect(envctlPort(replica)).toBeGreaterThan(0)));
  await reconnect(cat, bob, ann);
  expect([await variablesOf(replica), ann.ops().length]).toEqual([all, length]);
});

test('a stranded laptop that has lost the values of its branch gets them back, and hands over its later ops', async () => {
  const { hub, laptops, ann, bob, reconnect } = await apart({ BASE: '0' }, ['cat']);
  const cat = laptops.all[2]!;
  ann.set('A', '1');
  bob.set('B', 'hunter2');
  cat.pullFrom(bob);
  cat.emptyTemporaryFolder();
  cat.set('C', '3');
  cat.set('C', '4');
  await reconnect(ann, bob, cat);
  await laptops.pass(4);
  expect(await variablesOf(hub)).toEqual({ BASE: '0', A: '1', B: 'hunter2', C: '4' });
  const stored = await hub.sql("select encode(sealed_op, 'escape') from envctl_settled_ops");
  expect(JSON.stringify(stored)).not.toContain('hunter2');
});

describe("a laptop that has lost a value of another's branch, and is behind the hub", () => {
  /** The hub sends the values of lost branches in the order of their hashes, which are random. */
  function setWithHash(laptop: EnvctlDaemon, key: string, firstDigit: RegExp, ms?: number) {
    laptop.set(key, 'ann', ms);
    while (!firstDigit.test(Buffer.from(opHash(laptop.ops().at(-1)), 'base64').toString('hex'))) {
      laptop.ops().pop();
      laptop.set(key, 'ann', ms);
    }
  }

  /** bob's branch wins. cat has built on ann's first op, and ann has another at cat's next seq. */
  async function behind() {
    const team = await apart({ BASE: '0' }, ['cat']);
    const { laptops, ann, bob, reconnect, at } = team;
    const cat = laptops.all[2]!;
    setWithHash(ann, 'B0', /^[4-7]/, at(1));
    cat.pullFrom(ann);
    cat.set('C', 'cat');
    cat.emptyTemporaryFolder();
    setWithHash(ann, 'B1', /^[4-7]/, at(1));
    setWithHash(ann, 'B2', /^[0-3]/, at(1));
    times(6, (index) => bob.set(`B${index}`, 'bob', at(2)));
    await reconnect(bob);
    return { ...team, cat };
  }

  test('hands over its change, although the first op with a value for it has its next seq', async () => {
    const { hub, laptops, ann, cat, reconnect } = await behind();
    await reconnect(ann);
    await cat.connect();
    await laptops.pass(6);
    expect([await variablesOf(hub), cat.variables()]).toMatchObject([{ C: 'cat' }, { B0: 'ann', C: 'cat' }]);
  });

  test('gets the value as soon as the hub has it, although that change is overruled', async () => {
    const { hub, laptops, ann, cat, reconnect } = await behind();
    const dan = await laptops.admit('dan');
    await dan.stop();
    setWithHash(dan, 'D', /^[a-f]/);
    await setVariable(hub, 'HUB', '1');
    await laptops.pass(2);
    await reconnect(dan, cat);
    await laptops.pass(8);
    await reconnect(ann);
    await laptops.pass(2);
    expect(await variablesOf(hub)).toMatchObject({ B0: 'bob', C: 'cat' });
  });

  test('is reported for as long as nobody has the value', async () => {
    const { hub, laptops, cat } = await behind();
    await cat.connect();
    await laptops.pass(34);
    for (let seconds = 0; seconds < 32; seconds += 2) {
      expect(await warningsOf(hub)).toEqual([expect.stringContaining(`${cat.id} has ops in shop/dev`)]);
      await laptops.pass(2);
    }
    cat.deleteChainFile();
    await laptops.pass(4);
    expect([cat.variables(), await warningsOf(hub)]).toEqual([await variablesOf(hub), []]);
  });
});

test('the changes of a branch that had no right to them are named, and not written again', async () => {
  const { hub, laptops, ann, bob, reconnect } = await apart();
  const reader = await laptops.admit('reader', 'reader');
  await reader.stop();
  ann.set('A', '1');
  reader.set('BASE', 'mine', hub.now() + 5);
  bob.pullFrom(reader);
  bob.set('B', '2');
  await reconnect(ann, reader, bob);
  expect(await variablesOf(hub)).toEqual({ BASE: '0', A: '1', B: '2' });
  expect(await warningsOf(hub)).toEqual([1, 2].map(() => expect.stringContaining('not take its changes to "BASE"')));
  await hub.ok('POST', `/peers/${reader.id}/revoke`);
  expect(await warningsOf(hub)).toHaveLength(1);
});

describe('reset', () => {
  async function forked() {
    const team = await apart();
    const { hub, ann, bob, reconnect, at } = team;
    ann.set('A', '1', at(1));
    bob.set('B', '2', at(2));
    await reconnect(ann, bob);
    await setVariable(hub, 'BASE', 'rotated');
    await team.laptops.pass(2);
    return team;
  }

  test("it takes the stranded laptop's chain, and keeps a newly rotated secret", async () => {
    const { hub, laptops, ann, bob } = await forked();
    await ann.stop();
    await hub.ok('POST', RESET);
    bob.announceOps();
    await laptops.pass(4);
    const all = { BASE: 'rotated', A: '1', B: '2' };
    expect([await variablesOf(hub), bob.variables()]).toEqual([all, all]);
    await ann.connect();
    await laptops.pass(2);
    expect([await variablesOf(hub), await warningsOf(hub)]).toEqual([all, [expect.stringContaining(ann.id)]]);
  });

  test('it shows what it would drop, drops only that when asked, and that does not come back', async () => {
    const { hub, laptops, ann, bob } = await forked();
    const reset = async (...flags: string[]) => (await cliOf(hub)('envctl', 'reset', 'shop', 'dev', ...flags)).stdout;
    expect(await hub.ok('GET', RESET)).toEqual({ peerIds: [bob.id], ops: 3, newer: ['A', 'BASE'] });
    expect((await hub.call('POST', RESET, { peerId: ann.id })).body.code).toBe('not_forked');
    expect(await reset('--dry-run', '--drop-newer')).toMatch(/are dropped: A, BASE\nNothing was changed/);
    await bob.stop();
    expect(await reset('--drop-newer', '--peer', bob.id)).toContain('are dropped: A, BASE');
    await setVariable(hub, 'SINCE', '3');
    await laptops.pass(2);
    expect([await variablesOf(hub), await warningsOf(hub)]).toEqual([
      { BASE: 'rotated', A: '1', B: '2', SINCE: '3' },
      [expect.stringContaining('After a reset')],
    ]);
    await bob.connect();
    await laptops.pass(6);
    const left = { BASE: '0', B: '2', SINCE: '3' };
    expect([await variablesOf(hub), bob.variables()]).toEqual([left, left]);
    expect(await warningsOf(hub)).toEqual([expect.stringContaining(ann.id)]);
  });
});
