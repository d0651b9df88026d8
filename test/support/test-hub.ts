import type { Type } from '@nestjs/common';
import { AuditService } from '../../src/audit/audit.service.js';
import { AccessSyncService } from '../../src/database/access-sync.service.js';
import { BackgroundService } from '../../src/database/background.service.js';
import { LeaseService } from '../../src/database/lease.service.js';
import { ALL_MIGRATIONS, objectsOf } from '../../src/database/schema.js';
import { SignalService } from '../../src/database/signal.service.js';
import { EventFeedService } from '../../src/events/event-feed.service.js';
import { type Hub, type HubOptions, startHub } from '../../src/hub.js';
import { MetricsService } from '../../src/observability/metrics.service.js';
import { afterFile, afterTest, tempDirectory } from './clean-up.js';
import { borrowDatabase, LastingConnection } from './database.js';
import { ADMIN_TOKEN, HubApi, TEST_ENV } from './hub-api.js';
import { ManualClock, MINUTE } from './manual-clock.js';

type Env = Record<string, string | undefined>;

const KEPT_TABLES = ['hub_state', 'hub_secrets', 'leases', 'log_head', 'peer_revisions', 'tokens'];
const EMPTY_TABLES = `
  ${objectsOf(ALL_MIGRATIONS, 'table')
    .filter((table) => !KEPT_TABLES.includes(table))
    .map((table) => `delete from ${table};`)
    .join(' ')}
  delete from tokens where source = 'api'; delete from hub_state where name = 'panic' or name like 'federation-chain-head %';
  update log_head set last_seq = 0, pruned_through = 0, access_version = gen_random_uuid(); select setval('key_ids', 1, false)`;

/** Shared hubs that no test is using, by their settings. */
const idle = new Map<string, TestHub>();

/** A whole hub in this process, on real sockets and a real database, with a clock that the test advances. */
export class TestHub extends HubApi {
  readonly logLines: string[] = [];
  /** For the next start. */
  plugins: HubOptions['plugins'];
  private running?: Hub;
  /** Cleared by whatever a reset cannot undo. */
  private isReusable = true;
  private readonly connection = new LastingConnection();

  private constructor(
    public env: Env,
    readonly clock: ManualClock,
    atEnd: typeof afterTest,
  ) {
    super();
    atEnd(async () => (await this.stop(), await this.connection.end()));
  }

  static async start(env: Env = {}, clock = new ManualClock(), atEnd = afterTest) {
    const databaseUrl = env.DATABASE_URL ?? (await borrowDatabase(atEnd));
    const defaults = {
      ...TEST_ENV,
      HANDFAST_DATA_DIR: tempDirectory(atEnd),
      HANDFAST_LOG_LEVEL: 'debug',
      // Each connection is a new server process, and starting those would be most of a short test's time.
      HANDFAST_DATABASE_POOL_SIZE: '2',
      DATABASE_URL: databaseUrl,
    };
    const hub = new TestHub({ ...defaults, ...env }, clock, atEnd);
    await hub.restart();
    return hub;
  }

  /**
   * Like `start`, but the hub may have served an earlier test of this file, as starting one takes longer than most tests.
   * Its tables, metrics and log are emptied, and its clock moves on past every rate window, so it runs ahead of the real one.
   * A test of the files that a hub writes, of its count of the ledger, or of a peer on another clock needs `start`.
   */
  static async shared(env: Env = {}) {
    const key = JSON.stringify(env);
    const used = idle.get(key);
    idle.delete(key);
    await used?.reset();
    const hub =
      used ?? (await TestHub.start({ HANDFAST_DATABASE_POOL_SIZE: '3', ...env }, new ManualClock(), afterFile));

    afterTest(() =>
      hub.running && hub.isReusable && !hub.clock.wasWrong && !idle.has(key) ? idle.set(key, hub) : hub.stop(),
    );
    return hub;
  }

  private async reset() {
    const { app } = this.running!;
    const access = app.get(AccessSyncService);

    await this.sql('delete from peers; delete from webhooks; delete from routes');
    await access.confirm();
    // Pruning twenty tables that are about to be emptied would be most of the work.
    const pruning = jest.spyOn(app.get(LeaseService), 'pruneInSteps').mockResolvedValue();
    await this.advance(10 * MINUTE).finally(() => pruning.mockRestore());
    await app.get(AuditService).list({}, undefined, 1);
    await this.sql(EMPTY_TABLES);

    await access.confirm();
    for (const topic of ['events', 'federation-links', 'envctl-ops', 'envctl-teams'])
      await app.get(SignalService).raise(topic);
    await app.get(EventFeedService).read(0, {});
    app.get(MetricsService).registry.resetMetrics();
    // The listeners' ports are known only from the log.
    this.logLines.splice(0, Infinity, ...this.logLines.filter((line) => line.includes(' connect to ')));
    this.token = ADMIN_TOKEN;
  }

  /** Another process's worth of hub on the same database. */
  replica(env: Env = {}) {
    return TestHub.start(
      { ...this.env, HANDFAST_PORT: '0', HANDFAST_S2S_PORT: '0', HANDFAST_DATA_DIR: tempDirectory(), ...env },
      this.clock,
    );
  }

  async restart(changes: Env = {}) {
    await this.stop();
    this.env = { ...this.env, ...changes };
    if (Object.keys(changes).length > 0) this.isReusable = false;
    this.running = await startHub({
      env: this.env,
      clock: this.clock,
      plugins: this.plugins,
      logSink: { write: (line) => this.logLines.push(line) },
    });
    this.url = this.running.url;
    this.adminUrl = this.running.adminUrl;
  }

  async stop() {
    const { running } = this;
    this.running = undefined;
    await running?.stop();
  }

  get output() {
    return this.logLines.join('');
  }

  /** For a service that a test only calls. `app` is for one that it may change. */
  service<Service>(type: Type<Service>) {
    return this.running!.app.get(type);
  }

  get app() {
    this.isReusable = false;
    return this.running!.app;
  }

  now() {
    return this.clock.now();
  }

  /** Advances the clock, and waits for the background work that this sets off. */
  async advance(ms: number) {
    this.clock.advance(ms);
    await this.running!.app.get(BackgroundService).idle();
  }

  async sql(text: string, values?: unknown[]): Promise<any[]> {
    if (/^\s*(create|alter|drop)/.test(text)) this.isReusable = false;
    return this.connection.query(this.env.DATABASE_URL!, text, values);
  }

  get errorsLogged() {
    return this.logLines.filter((line) => JSON.parse(line).level === 'error');
  }
}
