import {
  Body,
  ConflictException,
  Controller,
  Get,
  Injectable,
  Logger,
  Module,
  Post,
  Query,
  type Type,
} from '@nestjs/common';
import { IsString } from 'class-validator';
import { type ClaimedHubEvent, OnPeerEvent, RequireScope, RuleRegistry, YonexusServer } from '../../../src/server.js';
import { deferred } from '../../../src/wire/async.js';
import { send } from '../../support/http.js';
import { publishAs } from '../../support/publish.js';
import { SpecClient } from '../../support/spec-client.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

@Module({})
class Plugin {}

const pluginOf = (providers: Type[], controllers: Type[] = []) => ({ module: Plugin, providers, controllers });

async function hubWith(plugin: ReturnType<typeof pluginOf>, env = {}) {
  const hub = await TestHub.start();
  hub.plugins = [plugin];
  await hub.restart(env);
  return hub;
}

test('handlers that throw or hang disturb no link, and one that falls far behind shows in status', async () => {
  const release = deferred();
  let begun = 0;
  @Injectable()
  class Rules {
    constructor(rules: RuleRegistry, yonexus: YonexusServer) {
      rules.registerRule('ping', ({ sender, content }) => yonexus.sendRuleMessageToClient(sender!, 'pong', content));
      rules.registerRule('hang', () => (begun++, release.promise));
      rules.registerRule('throw', () => {
        throw new Error('a faulty rule');
      });
      yonexus.onClientAuthenticated(() => {
        throw new Error('a faulty listener');
      });
      yonexus.onClientAuthenticated((id) => yonexus.sendMessageToClient(id, 'welcome::a::b'));
      new Logger('Rules').log('Rules are ready.');
    }
  }
  const hub = await hubWith(pluginOf([Rules]));
  const { socket } = await SpecClient.online(hub);
  expect(await socket.frames.next()).toBe('welcome::a::b');

  socket.ws.send('throw::');
  for (let sent = 0; sent < 10_003; sent++) socket.ws.send('hang::');
  socket.ws.send('ping::1');
  expect(await socket.frames.next()).toBe('pong::1');
  expect(begun).toBe(10_000);
  expect(JSON.stringify((await hub.ok('GET', '/status')).warnings)).toContain('has missed 3 messages');
  expect(await hub.metrics()).toContain('handfast_rule_handler_calls_total{rule="throw",outcome="failed"} 1');
  expect(hub.errorsLogged.map((line) => JSON.parse(line).error)).toEqual(['a faulty listener', 'a faulty rule']);
  expect(hub.output).toMatch(/"level":"info".*"context":"Rules","msg":"Rules are ready."/);

  release.resolve();
  socket.ws.send('hang::');
  await eventually(() => expect(begun).toBe(10_001));
  await expect(hub.service(YonexusServer).sendRuleMessageToClient('client-a', 'a', 1 as any)).rejects.toThrow('string');
});

test("a plugin's routes are guarded, checked and served like the hub's own", async () => {
  class NoteDto {
    @IsString() text!: string;
  }
  @Controller('api/v1/plugins/notes')
  class Notes {
    @Get('unmarked')
    unmarked(@Query('name') name: string) {
      return { name };
    }

    @Post()
    @RequireScope('send', 'Add a note')
    add(@Body() { text }: NoteDto) {
      if (text === 'taken') throw new ConflictException('That note exists.');
      return { text };
    }

    @Post('untyped')
    untyped(@Body() body: Record<string, unknown>) {
      return body;
    }
  }
  const hub = await hubWith(pluginOf([], [Notes]), { HANDFAST_ADMIN_PORT: '0' });
  const [read, sender] = [await hub.tokenOf('read'), await hub.tokenOf('send')];
  const call = (method: string, path: string, token: string, body?: object, url = hub.adminUrl) =>
    send(method, `${url}/api/v1/plugins/notes${path}`, body, { authorization: `Bearer ${token}` });

  expect((await call('GET', '/unmarked', 'wrong')).status).toBe(401);
  expect((await call('GET', '/unmarked', sender)).status).toBe(403);
  expect((await call('GET', '/unmarked', hub.token, undefined, hub.url)).status).toBe(404);
  expect((await call('GET', '/unmarked?name=a', hub.token)).body).toEqual({ name: 'a' });
  expect((await call('POST', '/untyped', hub.token, { a: [1] })).body).toEqual({ a: [1] });
  expect((await call('POST', '', read, { text: 'a' })).status).toBe(403);
  expect((await call('POST', '', sender, { text: 'a' })).body).toEqual({ text: 'a' });
  expect((await call('POST', '', sender, { text: 1 })).body).toMatchObject({ errors: [{ field: 'text' }] });
  expect((await call('POST', '', sender, { text: 'taken' })).body).toMatchObject({
    status: 409,
    detail: 'That note exists.',
  });
  expect((await hub.ok('GET', '/openapi.json')).paths['/api/v1/plugins/notes'].post.summary).toBe('Add a note');
});

test('an @OnPeerEvent method is a consumer: it is retried, goes on after a restart, and a hang does not stop the shutdown', async () => {
  const seen: string[] = [];
  @Injectable()
  class Follower {
    @OnPeerEvent({ consumer: 'follower', filter: { type: 'plain' }, retryDelaySeconds: () => 0 })
    async follow({ payload, attempt }: ClaimedHubEvent) {
      seen.push(`${payload as string} ${attempt}`);
      if (attempt === 1 && payload === 'a1') throw new Error('not yet');
      if (attempt === 1 && payload === 'a3') await deferred().promise;
    }
  }
  const hub = await hubWith(pluginOf([Follower]));
  await publishAs(hub, ['b1'], 'other');
  await publishAs(hub, ['a1', 'a2', 'a3']);
  await eventually(() => expect(seen).toEqual(['a1 1', 'a1 2', 'a2 1', 'a3 1']));
  await hub.restart();
  await eventually(() => expect(seen.slice(4)).toEqual(['a3 2']));

  await hub.ok('DELETE', '/consumers/follower');
  await eventually(async () =>
    expect(JSON.stringify((await hub.ok('GET', '/status')).warnings)).toContain('Follower.follow gets no more events'),
  );
});

test('a plugin that cannot be made or started stops the start with its cause', async () => {
  class Absent {
    readonly isProvided = false;
  }
  @Injectable()
  class Needy {
    constructor(readonly absent: Absent) {}
  }
  @Injectable()
  class Misspelt {
    @OnPeerEvent({ consumer: 'a', filter: { tipe: 'a' } as object })
    follow() {
      return undefined;
    }
  }
  const hub = await TestHub.start();
  hub.plugins = [pluginOf([Needy])];
  await expect(hub.restart()).rejects.toThrow(/cannot start with the plugin Plugin: .*Needy.*Absent/s);
  hub.plugins = [pluginOf([Misspelt])];
  await expect(hub.restart()).rejects.toThrow(/Misspelt\.follow: filter\.tipe is not a known field/);
});
