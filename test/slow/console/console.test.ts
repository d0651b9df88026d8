import { existsSync, readdirSync } from 'node:fs';
import path from 'node:path';
import { signedIn, withBrowser } from '../../support/browser.js';
import { ENVCTL_ON } from '../../support/envctl-peer.js';
import { FederationNode } from '../../support/federation-node.js';
import { cliOf, launch } from '../../support/hub-process.js';
import { MINUTE } from '../../support/manual-clock.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually, times } from '../../support/wait.js';

const MARKUP = '<img src=x onerror=alert(1)>';

test('activity counts events and refusals in the minute that they came', async () => {
  const hub = await TestHub.start();
  const node = await FederationNode.join(hub);
  await node.push(node.item(), node.item(), node.item());
  await hub.advance(2 * MINUTE);
  await node.push(node.item(), node.item({ signature: '0'.repeat(64) }));
  const { bars } = await hub.ok('GET', '/activity');
  expect(bars.slice(-4).map(({ events, refusals }: any) => [events, refusals])).toEqual([
    [0, 0],
    [3, 0],
    [0, 0],
    [1, 1],
  ]);
});

test('a refusal that keeps repeating shows in each of its minutes', async () => {
  const hub = await TestHub.start();
  const node = await FederationNode.join(hub);
  await hub.advance(10 * MINUTE - (hub.now() % (10 * MINUTE)));
  for (let minute = 0; minute < 3; minute++) {
    await hub.advance(MINUTE);
    await node.push(...times(2, () => node.item({ signature: '0'.repeat(64) })));
  }
  const { bars } = await hub.ok('GET', '/activity');
  expect(bars.slice(-4).map(({ refusals }: any) => refusals)).toEqual([0, 2, 2, 2]);
});

test('the page may load and reach nothing but the hub', async () => {
  const hub = await TestHub.start();
  expect((await fetch(hub.url)).headers.get('content-security-policy')).toBe(
    "default-src 'none'; script-src 'self'; style-src 'self'; connect-src 'self'; img-src data:; base-uri 'none'; form-action 'none'; frame-ancestors 'none'",
  );
});

withBrowser(() => {
  test('the overview names an ageing key', async () => {
    const hub = await TestHub.start();
    await FederationNode.join(hub, 'orchard');
    await hub.advance(91 * 24 * 60 * MINUTE);
    await (await signedIn(hub.url, hub.token)).sees('keys rotate orchard');
  });

  test('the console and the CLI both name a wrong key and a pending pairing, and the overview names trouble', async () => {
    const hub = await TestHub.start();
    await (await FederationNode.join(hub, 'orchard')).with({ key: 'f'.repeat(64) }).push();
    await (await (await SpecClient.registered(hub)).hello()).says(2);
    for (let n = 0; n < 60; n++) await hub.ok('POST', '/peers', { id: `a-${n}`, protocol: 'yonexus' });
    const late = await FederationNode.join(hub, 'z-late');
    for (let n = 0; n < 3; n++) await late.post(late.batch([]), { 'x-request-timestamp': hub.now() - 95_000 });
    await hub.ok('POST', '/routes', { from: { peer: 'typo' }, to: { peer: 'a-1' } });

    const { page, complaints, sees, go, press, type } = await signedIn(hub.url, hub.token);
    await sees(/z-late was refused.*95 s slow/);
    await sees('passes nothing on. There is no peer typo.');
    await sees('of 63 peers online');
    await go('Peers');
    await press('Next page');
    await go('orchard');
    await sees(/matches no peer's key/);
    await go('Peers');
    await type('Name contains', 'CLIENT');
    await press('Find');
    await go('client-a');
    await sees('waiting for its code');
    await page.goBack();
    expect(await page.getByLabel('Name contains').inputValue()).toBe('CLIENT');
    expect([
      (await cliOf(hub)('peers', 'show', 'orchard')).stdout,
      (await cliOf(hub)('peers', 'show', 'client-a')).stdout,
      complaints,
    ]).toEqual([
      expect.stringContaining("matches no peer's key"),
      expect.stringContaining('waiting for its pairing code'),
      [],
    ]);
  });

  test("a peer's whole life, and what it wrote stays text", async () => {
    const hub = await TestHub.start();
    const { page, complaints, sees, go, press, type } = await signedIn(hub.url, hub.token);
    await go('Add the first.');
    await type('Name', 'no spaces');
    await press('Add peer');
    await sees(/^Name must be/);
    await page.getByLabel('Protocol').selectOption('federation');
    await type('Name', 'orchard');
    await page.keyboard.press('Enter');
    const node = new FederationNode(hub, 'orchard', await page.locator('pre.secret').innerText());
    await sees(`FEDERATION_KEY=${node.key}`);
    await go('Events');
    await sees('No event matches');
    await node.post(
      node.batchText(`{"big":12345678901234567890,"x":"${MARKUP}"}`, () => node.item({ event_type: MARKUP })),
    );
    await sees(`12345678901234567890,"x":"${MARKUP}"`);
    await type('Event type', 'other');
    await press('Filter');
    await sees('No event matches');

    await node.post(node.batch([]), { 'x-request-timestamp': hub.now() + 95_000 });
    await go('Peers');
    await go('orchard');
    await sees(/clock is 95 s fast.*Set it by NTP/);
    expect(await page.content()).not.toContain(node.key);
    await type('Type', 'hello');
    await press('Send');
    await page.getByRole('cell', { name: 'hello' }).waitFor();
    await press('Rotate key');
    const rotated = node.with({ key: await page.locator('pre.secret').innerText() });
    expect(await rotated.verdicts(rotated.item())).toEqual(['received']);
    await page.getByRole('button', { name: 'Disable' }).dblclick({ delay: 300 });
    await press('Enable');
    await press('Revoke');
    await eventually(async () => expect((await rotated.push()).status).toBe(401));
    await go('Audit');
    await sees('peer.revoke');
    expect([complaints, await page.locator('img').count()]).toEqual([[], 0]);
  });

  test('pairings, webhooks, routes, teams and panic', async () => {
    const hub = await TestHub.start({ ...ENVCTL_ON, HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.0/8' });
    const client = await SpecClient.registered(hub);
    const socket = await client.hello();
    const { page, complaints, sees, go, press, type } = await signedIn(hub.url, hub.token);
    await go('Pairings');
    await socket.says(2);
    await sees((await hub.all('/pairings'))[0].fingerprint);
    expect((await client.confirm(socket, await page.locator('code.secret').innerText()).next()).type).toBe(
      'pair_success',
    );
    await go('Peers');
    await go('client-a');
    const pairingState = async () => (await hub.ok('GET', '/peers/client-a/pairing')).state;
    expect(await pairingState()).toBe('paired');
    await press('Reset pairing');
    await eventually(async () => expect(await pairingState()).toBe('unpaired'));
    await go('Webhooks');
    await type('URL', `${hub.url}/nowhere`);
    await press('Add webhook');
    await sees('whsec_');
    await go('Routes');
    await type('Event type', 'chat');
    await type('To peer', 'client-a');
    await press('Add route');
    await press('Disable');
    await sees('disabled');
    await go('envctl');
    await type('Team name', 'shop');
    await press('Create team');
    await go('shop');
    await type('Variable', 'A');
    await type('Value', MARKUP);
    await press('Set variable');
    await sees('A is set in dev.');
    await press('Show values');
    await sees(MARKUP);
    await page.getByLabel('Change', { exact: true }).selectOption('add an environment');
    await type('Environment names', 'qa');
    await press('Propose');
    await sees('Done: add the environment qa.');
    await hub.advance(0);
    await go('Overview');
    await sees(/webhook .* to .* is failing/);
    await press('Start panic mode');
    await sees('all traffic with peers is stopped');
    expect([complaints, await hub.ok('GET', '/panic'), await hub.all('/routes')]).toMatchObject([
      [],
      { active: true },
      [{ from: { type: 'chat' }, enabled: false }],
    ]);
  });

  test('a wrong token, too small a scope, a lost hub and a withdrawn token are each explained', async () => {
    const hub = await TestHub.start();
    const { id, token } = await hub.ok('POST', '/tokens', { name: 'viewer', scope: 'read' });
    const { page, sees, press, type } = await signedIn(hub.url, token);
    await sees('scope read');
    expect(await page.getByRole('button', { name: 'Start panic mode' }).isDisabled()).toBe(true);
    await hub.stop();
    await sees('The hub does not answer');
    await hub.restart({ HANDFAST_PORT: new URL(hub.url).port });
    await hub.ok('DELETE', `/tokens/${id}`);
    await sees('You were signed out');
    expect(await page.getByLabel('Token').getAttribute('type')).toBe('password');
    await type('Token', 'wrong');
    await press('Sign in');
    expect(await page.getByRole('alert').innerText()).toContain('token');
  });

  test('the demo has live peers, fits a phone in the dark, and cleans up on Ctrl-C', async () => {
    const demos = () => readdirSync('/tmp').filter((name) => name.startsWith('handfast-demo-'));
    const before = demos();
    const run = launch([path.resolve('scripts/demo.js')], {});
    const [, url, token] = await eventually(() => /is at (\S+)\n.*token (\S+)/.exec(run.stdout)!.slice(), 180_000);
    expect(run.stdout).toContain('Nothing is lost');
    const [directory] = demos().filter((name) => !before.includes(name));
    const { page, complaints, sees, go } = await signedIn(url!, token!, {
      viewport: { width: 360, height: 740 },
      colorScheme: 'dark',
    });
    const stops = {
      Events: 'weather.changed',
      Pairings: 'new-laptop',
      Webhooks: 'There are none',
      Routes: 'weather.set',
      Audit: 'federation.sync',
      envctl: 'stage',
      shop: 'Nothing waits',
      Peers: 'orchard',
      world: 'acknowledged',
      Messages: 'weather.set',
      Consumers: 'telemetry',
      telemetry: 'Dead events',
      'Enrolment keys': '9 of 10',
      Tokens: 'red team',
      Overview: 'federation health check',
    };
    for (const [name, expected] of Object.entries(stops)) {
      await go(name);
      await sees(expected);
      expect([name, await page.evaluate('document.documentElement.scrollWidth')]).toEqual([name, 360]);
    }
    expect([complaints, await page.evaluate('getComputedStyle(document.body).backgroundColor')]).toEqual([
      [],
      'rgb(20, 23, 28)',
    ]);
    run.child.kill('SIGINT');
    expect([await run.exit, run.stderr, existsSync(`/tmp/${directory}`)]).toEqual([0, '', false]);
  }, 300_000);
});
