import { randomBytes } from 'node:crypto';
import { writeFileSync } from 'node:fs';
import path from 'node:path';
import type { WarningCode } from '../../src/wire/warnings.js';
import { RuleRegistry } from '../../src/yonexus/wire/rules.js';
import { tempDirectory } from './clean-up.js';
import { databaseProxy } from './database-proxy.js';
import { createDatabase } from './database.js';
import { teamOfLaptops } from './envctl-laptops.js';
import { FederationNode } from './federation-node.js';
import { send } from './http.js';
import { MASTER_KEY } from './hub-api.js';
import { DAY, HOUR, MINUTE } from './manual-clock.js';
import { mockServer, respond } from './mock-server.js';
import { publish } from './publish.js';
import { SpecEngine } from './scripted-engine.js';
import { smallDisk } from './small-disk.js';
import { SpecClient } from './spec-client.js';
import { TestHub } from './test-hub.js';
import { eventually, times } from './wait.js';
import { withOriginal } from './with-original.js';

export interface Fault {
  hub: TestHub;
  cause(): unknown;
  mend(): unknown;
  /** What the warning has to say. */
  says: RegExp;
  subject?: string;
  /** A line of the metrics while it lasts. */
  metric?: string | RegExp;
}

const WEBHOOKS = { HANDFAST_WEBHOOK_ALLOWED_NETWORKS: '127.0.0.0/8' };
const shared = () => TestHub.shared(WEBHOOKS);
const numbers = (count: number) => times(count, String);
export const readiness = async (hub: TestHub) => {
  const { status, body } = await send('GET', `${hub.url}/readyz`);
  return status === 200 ? 'ready' : `${status} ${body.code}`;
};

async function workOff(hub: TestHub, name: string) {
  for (let items; (items = (await hub.ok('POST', `/consumers/${name}/claim`, { limit: 1000 })).items).length > 0;)
    await hub.ok('POST', `/consumers/${name}/ack`, { receipts: items.map(({ receipt }: any) => receipt) });
}

async function onSmallDisk(leftMb: number, says: RegExp): Promise<Fault> {
  const disk = smallDisk(400);
  const hub = await disk.startHub();
  return {
    hub,
    says,
    cause: () => disk.fillUntilFree(leftMb),
    mend: disk.empty,
    metric: /^handfast_disk_free_bytes \d+$/m,
  };
}

/** For each warning, a way to bring it about and to mend it. */
export const FAULTS: Record<Exclude<WarningCode, 'indexes_building'>, () => Promise<Fault>> = {
  async database_unavailable() {
    const proxy = await databaseProxy(await createDatabase());
    const hub = await TestHub.start({ DATABASE_URL: proxy.url });
    return { hub, cause: proxy.cut, mend: () => (proxy.restore(), hub.advance(2000)), says: /does not answer/ };
  },

  async database_host() {
    const url = await createDatabase();
    const [first, second] = [await databaseProxy(url), await databaseProxy(url)];
    const hub = await TestHub.start({ DATABASE_URL: first.url.replace(/(@[^/]+)/, `$1,${new URL(second.url).host}`) });
    return {
      hub,
      cause: () => (second.cut(), hub.advance(2000)),
      mend: () => (second.restore(), hub.advance(2000)),
      says: /Make it a standby/,
    };
  },

  async master_key_outdated() {
    const directory = tempDirectory();
    const store = (key: string) => writeFileSync(path.join(directory, 'master-key'), key, { mode: 0o600 });
    store(MASTER_KEY);
    const hub = await TestHub.start({ HANDFAST_DATA_DIR: directory, HANDFAST_MASTER_KEY: undefined });
    return { hub, cause: () => store('cd'.repeat(32)), mend: () => store(MASTER_KEY), says: /is not the current one/ };
  },

  async writes_failing() {
    const hub = await TestHub.start();
    await hub.sql(
      `create function refuse() returns trigger language plpgsql as $$ begin raise 'read-only' using errcode = '25006'; end $$`,
    );
    return {
      hub,
      async cause() {
        await hub.sql('create trigger refuse before update on log_head execute function refuse()');
        await eventually(async () => expect(await readiness(hub)).toBe('503 writes_failing'));
      },
      mend: () => hub.sql('drop trigger refuse on log_head'),
      says: /writes to it fail. The cause: read-only/,
    };
  },

  disk_full: () => onSmallDisk(60, /MB free, so the hub refuses new events/),
  disk_low: () => onSmallDisk(200, /Below about \d+ MB the hub refuses/),

  async database_large() {
    const hub = await TestHub.start({ HANDFAST_DATABASE_WARNING_MB: '16', DATABASE_URL: await createDatabase() });
    return {
      hub,
      cause: () =>
        publish(
          hub,
          times(8, () => `"${randomBytes(2 ** 19).toString('hex')}"`),
        ),
      mend: () => hub.sql('truncate events'),
      says: /largest tables are events \(8 MB\)/,
      metric: /^handfast_table_bytes\{table="events"\} 8\d{6}$/m,
    };
  },

  async listener_down() {
    const hub = await shared();
    const listeners = `from pg_stat_activity where query like 'listen %' and datname = current_database()`;
    return {
      hub,
      cause: () => hub.sql(`select pg_terminate_backend(pid, 5000) ${listeners}`),
      mend: () => hub.advance(2000),
      says: /gets no notifications/,
    };
  },

  async check_failed() {
    const hub = await TestHub.start();
    return {
      hub,
      cause: () => hub.sql('alter table federation_links rename to hidden'),
      mend: () => hub.sql('alter table hidden rename to federation_links'),
      says: /could not check for federation_sync,/,
    };
  },

  async panic() {
    const hub = await shared();
    const set = (active: boolean) => () => hub.ok('PUT', '/panic', { active });
    return { hub, cause: set(true), mend: set(false), says: /handfast panic off/ };
  },

  async clock_jump() {
    const hub = await TestHub.start();
    return { hub, cause: () => hub.clock.setWrongBy(HOUR), mend: () => hub.clock.setWrongBy(0), says: /3600 s ahead/ };
  },

  async plugin_failing() {
    const hub = await TestHub.start();
    hub.service(RuleRegistry).registerRule('hang', () => new Promise(() => undefined));
    const { socket } = await SpecClient.online(hub);
    const cause = () => times(10_001, () => socket.ws.send('hang::'));
    return { hub, cause, mend: () => hub.restart(), says: /has missed 1 messages/ };
  },

  async federation_sync() {
    const { hub, original, tower, configure } = await withOriginal({});
    return {
      hub,
      cause: () => (original.rows.push(tower.item({ signature: '0'.repeat(64) })), configure({ pull: true })),
      mend: () => hub.ok('DELETE', '/federation/peers/tower/problems'),
      says: /set aside/,
      subject: 'peer tower',
    };
  },

  async envctl_team() {
    const { hub, laptops, ann } = await teamOfLaptops();
    const set = (value: string | null) => () => (ann.set('EMPTY', value), ann.announceOps(), laptops.pass(4));
    return { hub, cause: set(''), mend: set(null), says: /"EMPTY" is empty/ };
  },

  async dead_events() {
    const hub = await shared();
    await hub.ok('POST', '/consumers', { name: 'billing', maxAttempts: 1 });
    return {
      hub,
      async cause() {
        await publish(hub, ['1']);
        const { items } = await hub.ok('POST', '/consumers/billing/claim', {});
        await hub.ok('POST', '/consumers/billing/nack', { receipts: [items[0].receipt] });
      },
      mend: () => hub.ok('POST', '/consumers/billing/dead/discard', {}),
      says: /has 1 dead events/,
      subject: 'consumer billing',
      metric: 'handfast_dead_events{owner="billing"} 1',
    };
  },

  async webhook_failing() {
    const hub = await shared();
    const endpoint = await mockServer((_, response) => respond(response, 500));
    const { id } = await hub.ok('POST', '/webhooks', { url: endpoint.url });
    return {
      hub,
      cause: () => publish(hub, ['1']),
      mend: () => ((endpoint.responder = (_, response) => respond(response, 200)), hub.advance(MINUTE)),
      says: /is failing/,
      subject: `webhook ${id}`,
    };
  },

  async route_broken() {
    const hub = await shared();
    const add = () => hub.ok('POST', '/peers', { id: 'laptop', protocol: 'yonexus' });
    await add();
    const { id } = await hub.ok('POST', '/routes', { from: {}, to: { peer: 'laptop' } });
    const cause = () => hub.ok('DELETE', '/peers/laptop');
    return { hub, cause, mend: add, says: /There is no peer laptop/, subject: `route ${id}` };
  },

  async consumer_lag() {
    const hub = await shared();
    await hub.ok('POST', '/consumers', { name: 'billing' });
    return {
      hub,
      cause: async () => (await publish(hub, ['1']), hub.advance(5 * MINUTE)),
      mend: () => workOff(hub, 'billing'),
      says: /has 1 event waiting, the oldest for 5 minutes/,
      subject: 'consumer billing',
      metric: 'handfast_consumer_lag_seconds{consumer="billing"} 300',
    };
  },

  async webhook_lag() {
    const hub = await shared();
    // It never answers, and so has not failed yet either.
    const endpoint = await mockServer(() => undefined);
    const { id } = await hub.ok('POST', '/webhooks', { url: endpoint.url });
    return {
      hub,
      cause: () => publish(hub, numbers(2900)),
      async mend() {
        const { log } = await hub.ok('GET', '/status');
        await hub.ok('POST', `/webhooks/${id}/replay`, { cursor: log.headCursor });
      },
      says: /has 2900 events waiting/,
      subject: `webhook ${id}`,
      metric: `handfast_webhook_pending_events{webhook="${id}"} 2900`,
    };
  },

  async route_lag() {
    const hub = await shared();
    await hub.ok('POST', '/peers', { id: 'laptop', protocol: 'yonexus' });
    const { id } = await hub.ok('POST', '/routes', { from: {}, to: { peer: 'laptop' } });
    await hub.ok('PATCH', `/routes/${id}`, { enabled: false });
    return {
      hub,
      cause: async () => (await publish(hub, numbers(3)), hub.advance(HOUR)),
      mend: () => hub.ok('PATCH', `/routes/${id}`, { enabled: true }),
      says: /has 3 events waiting, the oldest for 60 minutes. It is disabled/,
      subject: `route ${id}`,
      metric: `handfast_route_lag_seconds{route="${id}"} 3600`,
    };
  },

  async messages_waiting() {
    const hub = await shared();
    await hub.ok('POST', '/peers', { id: 'laptop', protocol: 'yonexus' });
    const message = { peer: 'laptop', type: 'chat', payload: 'hi', queue: true, expiresInSeconds: 3600 };
    return {
      hub,
      cause: async () => (await hub.ok('POST', '/messages', { messages: [message, message] }), hub.advance(5 * MINUTE)),
      mend: () => hub.advance(HOUR),
      says: /has 2 messages waiting, the oldest for 5 minutes/,
      subject: 'peer laptop',
      metric: 'handfast_messages_waiting 2',
    };
  },

  async commands_waiting() {
    const hub = await TestHub.start({ HANDFAST_S2S_MAX_OPEN_COMMANDS: '2' });
    const engine = await SpecEngine.join(hub);
    return {
      hub,
      cause: async () => (await engine.connect()).send(engine.push()).next(),
      async mend() {
        const [{ id, lease }] = (await hub.ok('POST', '/s2s/commands/claim', {})).items;
        await hub.ok('POST', `/s2s/commands/${id}/complete`, { lease });
        await hub.advance(MINUTE);
      },
      says: /1 S2S commands are unfinished, and at 2/,
      metric: 'handfast_s2s_open_commands 1',
    };
  },

  async retention_held() {
    const hub = await TestHub.start({ HANDFAST_EVENT_RETENTION_DAYS: '1' });
    await hub.ok('POST', '/consumers', { name: 'billing' });
    return {
      hub,
      cause: async () => (await publish(hub, ['1']), hub.advance(3 * DAY)),
      mend: () => workOff(hub, 'billing'),
      says: /the consumer billing needs an event from 3 days ago/,
      subject: 'consumer billing',
    };
  },

  async peer_refused() {
    const hub = await shared();
    const node = await FederationNode.join(hub);
    const late = { 'x-request-timestamp': String(hub.now() - HOUR) };
    return {
      hub,
      cause: () => Promise.all(times(3, () => node.post(node.batch([node.item()]), late))),
      mend: () => node.push(node.item()),
      says: /refused 3 times, and has published nothing since.*clock is 3600 s slow/,
      subject: 'peer orchard',
      metric: 'handfast_peers{protocol="federation",status="unstable"} 1',
    };
  },

  async peer_attention() {
    const hub = await shared();
    const { key } = await hub.ok('POST', '/peers', { id: 'engine', protocol: 's2s' });
    return {
      hub,
      cause: () => hub.ok('DELETE', `/keys/${key.id}`),
      mend: () => hub.ok('POST', '/peers/engine/keys/rotate', {}),
      says: /no usable key/,
      subject: 'peer engine',
    };
  },

  async filter_unmatched() {
    const hub = await shared();
    return {
      hub,
      cause: () => hub.ok('POST', '/consumers', { name: 'billing', filter: { peer: 'laptop' } }),
      mend: () => hub.ok('POST', '/peers', { id: 'laptop', protocol: 'yonexus' }),
      says: /consumer billing .*no peer laptop/,
      subject: 'consumer billing',
    };
  },
};
