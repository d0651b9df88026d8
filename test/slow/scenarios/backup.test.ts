import { readFileSync } from 'node:fs';
import path from 'node:path';
import { gunzipSync } from 'node:zlib';
import { tempDirectory } from '../../support/clean-up.js';
import { createEmptyDatabase } from '../../support/database.js';
import { FederationNode } from '../../support/federation-node.js';
import { BIN, runToEnd } from '../../support/hub-process.js';
import { mockServer, respond } from '../../support/mock-server.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

test('a backup verifies and restores, hides the URL of a webhook, and keeps the id of a retried delivery', async () => {
  const hub = await TestHub.start({ HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.1' });
  const endpoint = await mockServer((_, response) => respond(response, 503));
  const node = await FederationNode.join(hub);
  await hub.ok('POST', '/webhooks', { url: `${endpoint.url}/hunter2?token=hunter2` });
  const item = node.item();
  await node.push(item);
  await eventually(() => expect(endpoint.requests).not.toEqual([]));

  const file = path.join(tempDirectory(), 'hub.backup');
  expect(await runToEnd([BIN, 'backup', file], hub.env)).toMatchObject({ code: 0 });
  await hub.stop();
  const text = gunzipSync(readFileSync(file)).toString();
  expect(text).not.toMatch(new RegExp(`hunter2|${Buffer.from('hunter2').toString('hex')}`));

  const env = { ...hub.env, DATABASE_URL: await createEmptyDatabase() };
  expect(
    await Promise.all([runToEnd([BIN, 'backup', '--verify', file], env), runToEnd([BIN, 'restore', file], env)]),
  ).toMatchObject([{ code: 0, stdout: expect.stringContaining('opens it') }, { code: 0 }]);

  const [first] = endpoint.requests.splice(0);
  await hub.restart(env);
  await hub.advance(10_000);
  await eventually(() => expect(endpoint.requests).not.toEqual([]));
  expect(endpoint.requests[0]).toMatchObject({
    url: '/hunter2?token=hunter2',
    headers: { 'webhook-id': first!.headers['webhook-id'] },
  });
  expect(await node.verdicts(item, node.item())).toEqual(['duplicate', 'received']);
}, 120_000);
