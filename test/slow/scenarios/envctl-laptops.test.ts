import { teamOfLaptops, warningsOf } from '../../support/envctl-laptops.js';
import { DEV, setVariable, TEAM, variablesOf } from '../../support/envctl-team.js';

const PLACEHOLDER = 'EMPTY_VALUE_NOT_SYNCED';

describe('polling', () => {
  test('a value set 4 s before a laptop stops reaches one that was never awake with it', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await bob.stop();
    for (const key of ['FIRST', 'SECOND']) {
      ann.set(key, 'x');
      await laptops.pass(4);
      expect(await variablesOf(hub)).toHaveProperty(key);
    }
    await ann.stop();
    await bob.connect();
    await laptops.settle();
    expect(bob.variables()).toEqual({ FIRST: 'x', SECOND: 'x' });
  });

  test('what a laptop set while it was away is fetched on connecting', async () => {
    const { hub, laptops, ann } = await teamOfLaptops();
    await ann.stop();
    ann.set('A', '1');
    await ann.connect();
    await laptops.settle();
    expect(await variablesOf(hub)).toEqual({ A: '1' });
  });

  test("an idle minute stays within a daemon's limits and logs nothing, and a read-only peer is not polled", async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await setVariable(hub, 'A', '1');
    await hub.ok('PATCH', `/peers/${bob.id}`, { trust: 'readonly' });
    await laptops.pass(2);
    const [events, seenByBob] = [await hub.events(), bob.link.messages.all.length];
    await laptops.pass(62);
    expect([ann.dropped, bob.dropped, await hub.events()]).toEqual([[], [], events]);
    expect(JSON.stringify(bob.link.messages.all.slice(seenByBob))).not.toMatch(/get_ops|get_blocks|no_access/);
  });

  test('a laptop that has lost its temporary folder gets the values back', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await setVariable(hub, 'A', '1');
    await setVariable(hub, 'B', '2');
    await laptops.pass(2);
    await bob.stop();
    bob.emptyTemporaryFolder();
    bob.set('C', '3');
    expect(bob.variables()).toBe('unreadable');
    await bob.connect();
    await laptops.pass(2);
    expect([ann.variables(), bob.variables()]).toEqual([1, 2].map(() => ({ A: '1', B: '2', C: '3' })));
  });
});

describe('values that cannot be passed on', () => {
  test('an empty value stops nothing, and is warned of for as long as it is current', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    ann.set('EMPTY', '');
    ann.set('LATER', '1');
    ann.announceOps();
    await laptops.pass(4);
    expect(bob.variables()).toEqual({ EMPTY: PLACEHOLDER, LATER: '1' });
    expect(await variablesOf(hub)).toEqual({ EMPTY: '', LATER: '1' });
    expect(await warningsOf(hub)).toEqual([expect.stringMatching(new RegExp(`"EMPTY" is empty.*${PLACEHOLDER}`))]);
    expect(await hub.metrics()).toContain('handfast_envctl_problems{kind="empty_value"} 1');
    ann.set('EMPTY', null);
    await laptops.pass(2);
    expect([bob.variables(), await warningsOf(hub)]).toEqual([{ LATER: '1' }, []]);
  });

  test('a laptop that got an empty value from another is reported, and then mended', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops({ HANDFAST_ENVCTL_WAIT_SECONDS: '4' });
    await setVariable(hub, 'A', '1');
    await laptops.pass(2);
    await ann.stop();
    ann.set('EMPTY', '');
    bob.pullFrom(ann);
    await laptops.pass(4);
    bob.announceOps();
    await laptops.settle();
    expect([bob.variables(), await warningsOf(hub)]).toEqual([
      'unreadable',
      [expect.stringContaining(`${bob.id} has ops in shop/dev that it does not send`)],
    ]);
    await ann.connect();
    await laptops.pass(2);
    expect([bob.variables(), await warningsOf(hub)]).toEqual([
      { A: '1', EMPTY: PLACEHOLDER },
      [expect.stringContaining('is empty')],
    ]);
  });

  test('a value that nobody has supplied holds back later ops only until its name is set again', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await ann.stop();
    ann.set('A', 'unknown');
    const link = await ann.peer.connect();
    await link.send('ops_push', { ...DEV, operations: ann.ops() }).next('ops_ack');
    await laptops.pass(2);
    expect([bob.variables(), await warningsOf(hub)]).toEqual([{}, [expect.stringContaining('No peer has supplied')]]);
    await setVariable(hub, 'A', 'known');
    await laptops.pass(2);
    expect([bob.variables(), await warningsOf(hub)]).toEqual([{ A: 'known' }, []]);
  });

  test("a reader's change, which laptops apply and the hub does not, is warned of", async () => {
    const { hub, laptops } = await teamOfLaptops();
    (await laptops.admit('cat', 'reader')).set('A', 'wrong');
    await laptops.pass(2);
    expect(await warningsOf(hub)).toEqual([expect.stringContaining('laptops apply a change to "A"')]);
    await setVariable(hub, 'A', 'right');
    expect(await warningsOf(hub)).toEqual([]);
  });
});

test("max_env_size limits the hub's own writes, and a laptop's excess is taken with a warning", async () => {
  const { hub, laptops, ann } = await teamOfLaptops();
  const put = async (key: string, value: string) =>
    (await hub.call('PUT', `${TEAM}/environments/dev/variables/${key}`, { value })).body.code;
  ann.commit('update_policy', { ...ann.blocks[0].subject.policy, max_env_size: 10 });
  ann.link.send('blocks', { team: 'shop', blocks: ann.blocks });
  await laptops.pass(2);
  expect([await put('A', '1234567'), await put('B', '1')]).toEqual([undefined, 'environment_full']);
  await laptops.pass(2);
  ann.set('C', '1');
  await laptops.pass(2);
  expect(await warningsOf(hub)).toEqual([expect.stringContaining('has 14 bytes')]);
  expect([await put('A', '1'), await warningsOf(hub)]).toEqual([undefined, []]);
});
