import { signedIn, withBrowser } from '../../support/browser.js';
import { enrolOverHttp, HttpPeer } from '../../support/http-peer.js';
import { DAY, HOUR, ManualClock, MINUTE } from '../../support/manual-clock.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually, times } from '../../support/wait.js';

const EXACT = '{"z":9007199254740993,"a":[1.0,"\\u0041"]}';
const INDENTED = '{\n  "z": 9007199254740993,\n  "a": [\n    1.0,\n    "\\u0041"\n  ]\n}';

withBrowser(() => {
  test("an enrolment key admits a device, its peer is edited, and a team's token sees only its team", async () => {
    const hub = await TestHub.start();
    const { page, complaints, sees, go, press, type } = await signedIn(hub.url, hub.token);
    await sees('Peak: 0 a minute');
    expect(await page.getByText(/federation health|Pairings|envctl/).count()).toBe(0);
    await go('Enrolment keys');
    await page.getByLabel('Protocol').selectOption('http');
    await type('Uses', 'many');
    await press('Create key');
    await sees(/^Uses must be a whole number/);
    await type('Uses', '3');
    await type('Tags', 'red, eu');
    await press('Create key');
    expect((await enrolOverHttp(hub, await page.locator('pre.secret').innerText(), 'boiler')).status).toBe(201);
    await sees('2 of 3');

    await hub.ok('POST', '/peers', {
      id: 'orchard',
      protocol: 'federation',
      settings: { push: false, itemsPerMinute: 5, atlasKey: 'a-second-secret' },
    });
    await go('Peers');
    await go('orchard');
    await press('Edit');
    await page.getByLabel('Trust').selectOption('relay');
    await type('Tags', 'blue');
    await type('Settings, as JSON', '{"itemsPerMinute": 7');
    await hub.ok('PATCH', '/peers/orchard', { notes: 'By somebody else.' });
    await press('Save');
    await sees('Settings must be a JSON object');
    await type('Settings, as JSON', '{"itemsPerMinute": 7}');
    await press('Save');
    await sees('{"itemsPerMinute":7}');
    expect(await hub.ok('GET', '/peers/orchard')).toMatchObject({
      trust: 'relay',
      tags: ['blue'],
      notes: 'By somebody else.',
      secretSettings: ['atlasKey'],
    });

    await go('Enrolment keys');
    await press('Withdraw and revoke peers');
    await sees('There are none.');
    await go('Tokens');
    await type('Name', 'red team');
    await type('Limited to tags', 'red');
    await page.getByLabel('Expires after').selectOption('1 day');
    await press('Create token');
    const token = await page.locator('pre.secret').innerText();
    expect((await hub.all('/tokens'))[1]).toMatchObject({
      tags: ['red'],
      expiresAt: new Date(hub.now() + DAY).toISOString(),
    });
    await press('Sign out');
    await page.evaluate('location.hash = ""');
    await type('Token', token);
    await press('Sign in');
    await go('boiler');
    await sees('revoked');
    expect([await page.locator('nav a').allInnerTexts(), await page.getByRole('alert').count(), complaints]).toEqual([
      ['Peers', 'Events', 'Messages', 'Consumers'],
      0,
      [],
    ]);
  });

  test('events are paged and searched by time, and details show JSON unchanged', async () => {
    const start = Date.parse('2031-03-04T10:00:00Z');
    const hub = await TestHub.start({}, new ManualClock(start));
    const peer = await HttpPeer.join(hub, 'a');
    await peer.post(`{"type": "first", "payload": ${EXACT}}`);
    await hub.advance(10 * MINUTE);
    await peer.publish('later', ...times(60, Number));
    const { id } = await hub.ok('POST', '/peers/a/messages', { type: 'job', payload: [1] });
    await peer.call('POST', `/messages/${id}/ack`, `{"reply": ${EXACT}}`);
    const { page, complaints, sees, go, press, type } = await signedIn(hub.url, hub.token, {
      timezoneId: 'Europe/Berlin',
    });
    const chart = page.getByRole('figure', { name: 'Events' });
    await sees('Peak: 60 a minute');
    expect(await chart.locator('.values span').allInnerTexts()).toEqual(['60', '30', '0']);
    await chart.locator('rect').last().hover();
    expect(await chart.locator('output').innerText()).toMatch(/11:10: 60$/);
    await press('Week');
    await sees('Peak: 61 in six hours');

    const shows = (first: number, count: number) =>
      eventually(async () =>
        expect(await page.locator('td button').allInnerTexts()).toEqual(times(count, (n) => String(first - n))),
      );
    await go('Events');
    await shows(61, 50);
    await press('Older');
    await shows(11, 11);
    await press('Newer');
    await shows(61, 50);
    await type('Until', '2031-03-04T11:05');
    await press('Filter');
    await shows(1, 1);
    await press('Event 1');
    const shown = (name: string) => page.getByRole('figure', { name }).locator('pre').textContent();
    expect(await shown('Payload')).toBe(INDENTED);
    await press('Show raw text');
    expect(await shown('Payload')).toBe(EXACT);
    await page.keyboard.press('Escape');
    await go('Messages');
    await press(`Message ${id}`);
    expect([await shown('Payload'), await shown('Reply'), complaints]).toEqual(['[\n  1\n]', INDENTED, []]);
  });

  test('backlogs show, and dead events are retried and discarded', async () => {
    const hub = await TestHub.start(
      { HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.1' },
      new ManualClock(Date.now() - 3.5 * HOUR),
    );
    const peer = await HttpPeer.join(hub, 'a', { tags: ['red'] });
    await hub.ok('POST', '/consumers', { name: 'billing', maxAttempts: 1, order: 'none' });
    await hub.ok('POST', '/webhooks', { url: `${hub.url}/nowhere` });
    const route = await hub.ok('POST', '/routes', { from: {}, to: { tag: 'red' } });
    await hub.ok('PATCH', `/routes/${route.id}`, { enabled: false });
    await peer.publish('t', 1, 2, 3);
    const { items } = await hub.ok('POST', '/consumers/billing/claim', { limit: 2 });
    await hub.ok('POST', '/consumers/billing/nack', {
      receipts: items.map(({ receipt }: any) => receipt),
      error: 'No such account.',
    });
    const { page, complaints, sees, go, press } = await signedIn(hub.url, hub.token);
    for (const [name, pending] of [
      ['Routes', '3'],
      ['Webhooks', '3'],
      ['Consumers', '1'],
    ]) {
      await go(name);
      await sees(`All ${name.toLowerCase()}`);
      expect([
        await page.locator('[data-label=Pending]').innerText(),
        await page.locator('[data-label=Lag]').innerText(),
      ]).toEqual([pending, '3 h']);
    }
    await sees('2 dead');
    await go('billing');
    await sees('No such account.');
    await page.getByRole('button', { name: 'Discard', exact: true }).first().click();
    await sees('1 dead');
    await press('Retry all');
    await sees('An event is dead once');
    expect((await hub.ok('POST', '/consumers/billing/claim')).items.map(({ payload }: any) => payload)).toEqual([2, 3]);
    await go('Webhooks');
    await go(`${hub.url}/nowhere`);
    await press('Skip event');
    await eventually(async () => expect(await hub.all('/webhooks')).toMatchObject([{ pending: 2 }]));
    expect(complaints).toEqual([]);
  });
});
