import { Injectable, Module, Scope, type Type } from '@nestjs/common';
import { NestFactory } from '@nestjs/core';
import {
  type ClaimedHubEvent,
  HandfastModule,
  type HandfastModuleOptions,
  HubClient,
  OnPeerEvent,
} from '../../../src/nest/index.js';
import { deferred } from '../../../src/wire/async.js';
import { afterTest } from '../../support/clean-up.js';
import { publishAs } from '../../support/publish.js';
import { TestHub } from '../../support/test-hub.js';
import { eventually } from '../../support/wait.js';

async function application(options: HandfastModuleOptions, ...providers: Type[]) {
  @Module({ providers: [{ provide: 'options', useValue: options }], exports: ['options'] })
  class Config {}
  const useFactory = (given: HandfastModuleOptions) => Promise.resolve(given);
  @Module({ imports: [HandfastModule.forRootAsync({ imports: [Config], inject: ['options'], useFactory })], providers })
  class App {}
  const app = await NestFactory.createApplicationContext(App, { logger: false, abortOnError: false });
  afterTest(() => app.close());
  return app;
}

function recorder(consumer = 'orders') {
  const seen: unknown[] = [];
  @Injectable()
  class Recorder {
    @OnPeerEvent({ consumer, start: 'oldest' })
    record({ payload }: ClaimedHubEvent) {
      seen.push(payload);
    }
  }
  return { seen, Recorder };
}

test("a shutdown lets the running method finish before the application's own hooks, and hands the rest back", async () => {
  const hub = await TestHub.shared();
  const [steps, release] = [[] as string[], deferred()];
  @Injectable()
  class Orders {
    constructor(readonly client: HubClient) {}

    @OnPeerEvent({ consumer: 'orders', filter: { type: 'plain' } })
    async handle({ payload }: ClaimedHubEvent) {
      steps.push(`began ${payload as string}`);
      await release.promise;
      await this.client.node();
      steps.push('finished');
    }

    onModuleDestroy() {
      steps.push('destroyed');
    }
  }
  const app = await application({ url: hub.url, token: await hub.tokenOf('send') }, Orders);
  await publishAs(hub, ['a1', 'a2']);
  await eventually(() => expect(steps).toEqual(['began a1']));
  const closed = app.close();
  await hub.ok('GET', '/node');
  release.resolve();
  await closed;
  expect(steps).toEqual(['began a1', 'finished', 'destroyed']);
  expect(await hub.ok('GET', '/consumers/orders')).toMatchObject({ pending: 1, claimed: 0 });
});

test('an application starts while the hub is away, and is told when its consumer stops for good', async () => {
  const hub = await TestHub.start();
  await publishAs(hub, ['a1']);
  await hub.stop();
  const { seen, Recorder } = recorder();
  const failures: string[] = [];
  await application({ url: hub.url, token: hub.token, onFailure: (_, name) => failures.push(name) }, Recorder);
  await hub.restart({ HANDFAST_PORT: new URL(hub.url).port });
  await eventually(() => expect(seen).toEqual(['a1']));
  await hub.ok('DELETE', '/consumers/orders');
  await eventually(() => expect(failures).toEqual(['orders']));
});

test('mistakes stop the start, and are named', async () => {
  const hub = await TestHub.shared();
  const options = { url: hub.url, token: hub.token };
  const { Recorder } = recorder();
  @Injectable()
  class Rival extends Recorder {}
  @Injectable({ scope: Scope.REQUEST })
  class Scoped extends Recorder {}

  await expect(application({ ...options, token: undefined as any })).rejects.toThrow('needs the option token');
  await expect(application({ ...options, token: await hub.tokenOf('read') }, Recorder)).rejects.toThrow(
    /refused the consumer orders of Recorder\.record: .*scope send/,
  );
  await expect(application(options, Recorder, Rival)).rejects.toThrow('both use the consumer orders');
  await expect(application(options, Scoped)).rejects.toThrow('Scoped.record needs a singleton');
  expect(() => recorder('no name')).toThrow('Recorder.record needs a consumer');
});
