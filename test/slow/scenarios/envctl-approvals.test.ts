import { auditOf, HUB_ENV, Laptops, teamOfLaptops, warningsOf } from '../../support/envctl-laptops.js';
import { invite, memberNames, TEAM, variablesOf } from '../../support/envctl-team.js';
import { cliOf } from '../../support/hub-process.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

async function founded(body = {}) {
  const hub = await TestHub.shared(HUB_ENV);
  await hub.ok('POST', '/envctl/teams', { name: 'shop', ...body });
  return { hub, laptops: new Laptops(hub), cli: cliOf(hub) };
}

async function foundedOnLaptop() {
  const hub = await TestHub.shared(HUB_ENV);
  const laptops = new Laptops(hub);
  const ann = await laptops.add('ann');
  ann.found();
  await hub.ok('POST', '/peers', { id: 'ann', protocol: 'envctl', publicKey: ann.peer.hexKey });
  await ann.connect();
  const inviteHub = async (role: string) => ann.invite('hub', (await hub.ok('GET', '/node')).envctl.pubkeyHash, role);
  return { hub, laptops, ann, inviteHub, cli: cliOf(hub) };
}

describe('approvals by the hub', () => {
  test('three laptops that cannot approve join, and one is removed', async () => {
    const { hub, laptops } = await founded({ approvals: 'hub' });
    const [ann, bob, cat] = [await laptops.admit('ann'), await laptops.admit('bob'), await laptops.admit('cat')];
    const removal = await hub.ok('POST', `${TEAM}/proposals`, { action: 'remove_member', member: 'cat' });
    await laptops.pass(4);
    expect(removal).toMatchObject({ status: 'committed', hint: null });
    expect([ann.members, bob.members, cat.members]).toEqual([1, 2, 3].map(() => ['hub', 'ann', 'bob']));
    expect(await auditOf(hub, 'envctl.hub_approval')).toEqual(
      ['remove cat', 'add cat', 'add bob'].map((change) => expect.stringContaining(change)),
    );
    expect(await hub.metrics()).toContain('handfast_envctl_hub_approvals_total 3');
  });

  test('a proposal that waits names the command that helps, and that commits all that wait', async () => {
    const { hub, laptops, cli } = await founded();
    const ann = await laptops.admit('ann');
    const bob = await laptops.add('bob');
    const code = await invite(hub, 'bob', bob.peer.keyHash);
    await bob.connect();
    bob.askToJoin(code);
    await laptops.pass(2);
    const remedy = /daemons will not answer.*handfast envctl update shop --approvals hub/;
    expect((await cli('envctl', 'propose', 'shop', 'grant', 'ann', '--env', 'prod')).stdout).toMatch(remedy);
    expect(await warningsOf(hub)).toEqual([1, 2].map(() => expect.stringMatching(remedy)));
    expect(await hub.metrics()).toContain('handfast_envctl_problems{kind="waiting_proposal"} 2');
    expect((await hub.call('PATCH', TEAM, { approvals: 'nobody' })).status).toBe(400);

    expect((await cli('envctl', 'update', 'shop', '--approvals', 'hub')).stdout).toMatch(/ann +member +dev,prod/);
    await laptops.pass(4);
    expect([ann.members, bob.members, await warningsOf(hub)]).toEqual([['hub', 'ann', 'bob'], ann.members, []]);
    await hub.ok('PATCH', TEAM, { approvals: 'members' });
    expect((await hub.ok('POST', `${TEAM}/proposals`, { action: 'remove_member', member: 'bob' })).status).toBe('open');
    expect(await auditOf(hub, 'envctl.team.update')).toContain('In the team shop, approvals are set to hub.');
  });

  test("a former admin's invite waits for the operator", async () => {
    const { hub, laptops } = await founded({ approvals: 'hub' });
    const [ann, , eve] = [await laptops.admit('ann', 'admin'), await laptops.admit('bob'), await laptops.add('eve')];
    const code = ann.invite('eve', eve.peer.keyHash);
    await laptops.pass(4);
    await hub.ok('POST', `${TEAM}/proposals`, { action: 'remove_member', member: 'ann' });
    await eve.connect();
    eve.askToJoin(code);
    await laptops.pass(2);
    const [{ hash, hint }] = await hub.all(`${TEAM}/proposals`);
    expect([await memberNames(hub), hint]).toEqual([['hub', 'bob'], expect.stringContaining('envctl approve shop')]);
    expect((await hub.ok('POST', `${TEAM}/proposals/${hash}/approve`)).status).toBe('committed');
  });

  test('an invite takes a public key, and refuses a known one that is given as its hash', async () => {
    const { hub, laptops, cli } = await founded();
    const ann = await laptops.add('ann');
    await hub.ok('POST', '/peers', { id: 'ann', protocol: 'envctl', publicKey: ann.peer.hexKey });
    expect((await cli('envctl', 'invite', 'shop', 'ann', ann.peer.hexKey)).stderr).toContain('--public-key');
    expect((await cli('envctl', 'invite', 'shop', 'ann')).stderr).toContain('publicKey is required');
    const { stdout } = await cli('envctl', 'invite', 'shop', 'ann', '--public-key', ann.peer.hexKey);
    await ann.connect();
    await ann.join(/--code (\S+)/.exec(stdout)![1]!);
  });
});

describe('a team founded on a laptop', () => {
  test('the hub joins, has its values at once, and admits the others', async () => {
    const { hub, laptops, ann, inviteHub } = await foundedOnLaptop();
    ann.set('A', '1');
    await hub.advance(1000);
    await hub.ok('POST', '/envctl/join', { code: await inviteHub('admin'), peerId: 'ann', approvals: 'hub' });
    await laptops.settle();
    expect(await variablesOf(hub)).toEqual({ A: '1' });
    const bob = await laptops.admit('bob');
    expect([bob.variables(), ann.members]).toEqual([{ A: '1' }, ['ann', 'hub', 'bob']]);
  });

  test('a team of two is told how to add the hub, and a hub that is no admin decides nothing', async () => {
    const { hub, laptops, ann, inviteHub, cli } = await foundedOnLaptop();
    const bob = await laptops.add('bob');
    ann.commit('add_member', bob.peer.asMember());
    const code = await inviteHub('member');
    expect((await cli('envctl', 'join', code, 'ann')).stderr).toContain('envctl project leave');
    ann.blocks.push(bob.peer.block(ann.blocks.at(-1), 'leave_team', bob.peer.key));
    expect((await cli('envctl', 'join', code, 'ann', '--approvals', 'hub')).stdout).toContain(
      'the hub is not an admin',
    );
    const grant = { action: 'revoke', member: 'ann', environments: ['dev'] };
    expect((await hub.ok('POST', `${TEAM}/proposals`, grant)).status).toBe('open');
  });
});

describe("a laptop's blocks", () => {
  test('an invite made on the connection over which it joined is on the hub within five seconds', async () => {
    const { laptops, ann } = await teamOfLaptops();
    const cat = await laptops.add('cat');
    const code = ann.invite('cat', cat.peer.keyHash);
    await laptops.pass(5);
    await cat.connect();
    await cat.join(code);
    expect(ann.sharedTeams).toEqual([[]]);
  });

  test('an older invite that wins a fork evicts no member, whose ops still stand', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await ann.stop();
    ann.invite('zed', 'ab'.repeat(32));
    await laptops.pass(2);
    const cat = await laptops.admit('cat');
    cat.set('BY_CAT', '1');
    cat.announceOps();
    await laptops.pass(2);
    await ann.connect();
    await eventually(async () => {
      await laptops.pass(2);
      expect([bob.blocks, cat.blocks]).toEqual([ann.blocks, ann.blocks]);
    }, 5000);
    expect([await memberNames(hub), await variablesOf(hub)]).toEqual([['hub', 'ann', 'bob', 'cat'], { BY_CAT: '1' }]);
    expect(await auditOf(hub, 'envctl.chain.restore')).toHaveLength(2);
  });

  test('an invite that loses a fork still works', async () => {
    const { hub, laptops, ann } = await teamOfLaptops();
    const cat = await laptops.add('cat');
    await ann.stop();
    await hub.ok('POST', `${TEAM}/proposals`, { action: 'add_env', environments: ['qa'] });
    await laptops.pass(2);
    const code = ann.invite('cat', cat.peer.keyHash);
    await ann.connect();
    await laptops.pass(6);
    await cat.connect();
    await cat.join(code);
  });

  test.each(['hub', 'members'])('a removal outlasts an older invite, with approvals by %s', async (approvals) => {
    const { hub, laptops, ann } = await teamOfLaptops();
    await ann.stop();
    ann.invite('zed', 'ab'.repeat(32));
    await laptops.pass(2);
    await hub.ok('PATCH', TEAM, { approvals: 'hub' });
    await hub.ok('POST', `${TEAM}/proposals`, { action: 'remove_member', member: 'bob' });
    await hub.ok('PATCH', TEAM, { approvals });
    await ann.connect();
    await laptops.pass(8);
    expect(await memberNames(hub)).toEqual(['hub', 'ann']);
    if (approvals === 'members') {
      expect(await warningsOf(hub)).toEqual([expect.stringMatching(/ann .* is stranded.*envctl project join/)]);
      ann.askToJoin(await invite(hub, 'ann', ann.peer.keyHash));
      await laptops.pass(6);
    }
    expect([ann.members, await warningsOf(hub)]).toEqual([['hub', 'ann'], []]);
  });

  test('a removed admin cannot leave an invite behind on a branch that another laptop brings', async () => {
    const { hub, laptops, ann, bob } = await teamOfLaptops();
    await Promise.all([ann.stop(), bob.stop()]);
    ann.invite('eve', 'ab'.repeat(32));
    bob.blocks = [...ann.blocks];
    await laptops.pass(2);
    await hub.ok('PATCH', TEAM, { approvals: 'hub' });
    const { hash } = await hub.ok('POST', `${TEAM}/proposals`, { action: 'remove_member', member: 'ann' });
    await bob.connect();
    await laptops.pass(6);
    expect((await hub.ok('GET', TEAM)).headHash).toBe(hash);
  });
});
