import pg, { type ClientConfig } from 'pg';
import { StartupError } from '../config/startup-error.js';
import { deferred } from '../wire/async.js';
import { quote } from '../wire/text.js';
import { connectFirst, queriesOf, QuietClient, withDeadline } from './client.js';
import { type DatabaseHost, parseDatabaseUrl } from './database-url.js';
import { cannotConnect, DatabaseUnavailable } from './errors.js';
import { describeHost, primaryAmong, surveyHosts } from './host-survey.js';
import { firstOrThrow } from './queries.js';
import { prepareSession, type SessionNeeds } from './session-settings.js';
import { isKnown, isSame, precedes, type Timeline, timelineOf } from './timeline.js';
import { TYPE_PARSERS } from './type-parsers.js';

/** Why a connector makes no more connections. */
export interface Retirement {
  reason: string;
  /** The timeline on which the hub can restart. Without one, the hub has to stop. */
  successor?: Timeline;
}

const backendOf = async (client: pg.Client) =>
  firstOrThrow(await queriesOf(client).rows<{ pid: number }>('select pg_backend_pid() as pid')).pid;

/** A pooler makes up the process id that it announces. */
const announcedPid = (client: pg.Client) => (client as pg.Client & { processID?: number }).processID;

/** A pooler may hand over a session that it has not reset. */
async function resetIfPooled(client: pg.Client, backendPid: number): Promise<void> {
  if (backendPid !== announcedPid(client))
    await client.query('deallocate all; unlisten *; select pg_advisory_unlock_all()');
}

/** Outside session mode, two clients that take turns either share a server process or change theirs. */
async function requireSessionMode(first: pg.Client, config: ClientConfig): Promise<void> {
  const { client: second } = await connectFirst([config]);
  try {
    const [ofFirst, ofSecond] = [new Set<number>(), new Set<number>()];
    await withDeadline(second, config.connectionTimeoutMillis ?? 0, async () => {
      for (const client of [first, first, second, second, first, second, first])
        (client === first ? ofFirst : ofSecond).add(await backendOf(client));
    });
    if (ofFirst.size === 1 && ofSecond.size === 1 && new Set([...ofFirst, ...ofSecond]).size === 2) return;
  } finally {
    await second.end();
  }
  throw new StartupError(
    'DATABASE_URL leads to a pooler in transaction or statement mode, where settings, locks and LISTEN do not last. Set its pool_mode to session, or connect directly.',
  );
}

async function chooseHost(hosts: DatabaseHost[], { readOnly }: SessionNeeds, known?: Timeline): Promise<DatabaseHost> {
  if (hosts.length === 1 && hosts[0]) return hosts[0];
  const reports = await surveyHosts(hosts, known);
  const chosen = primaryAmong(reports) ?? reports.find(({ role }) => readOnly && role === 'standby');
  if (!chosen) throw cannotConnect(`no host takes writes: ${reports.map(describeHost).join('; ')}`);
  return chosen.host;
}

const outdated = (host: DatabaseHost) => describeHost({ host, role: 'outdated' });

/**
 * Makes connections to one primary on one timeline, each with a session that is set up and verified. What a hub has
 * in memory may be untrue of any other, so after a promotion the connector retires, and the hub starts afresh.
 */
export class Connector {
  private readonly clients = new Set<pg.Client>();
  private readonly retirement = deferred<Retirement>();
  private retiredFor?: string;
  readonly retired = this.retirement.promise;

  private constructor(
    readonly hosts: DatabaseHost[],
    readonly host: DatabaseHost,
    readonly timeline: Timeline,
    readonly config: ClientConfig,
    private readonly needs: SessionNeeds,
    readonly warnings: string[],
  ) {}

  /**
   * Finds out how the database is reached, and throws a `StartupError` if it is unfit, or older than `known`.
   * The caller gets the first connection too, and has to end it.
   */
  static async probe(
    url: string,
    needs: SessionNeeds,
    applicationName: string,
    known?: Timeline,
  ): Promise<{ connector: Connector; client: pg.Client }> {
    const address = parseDatabaseUrl(url);
    const timeoutMs = needs.timeoutMs || 10_000;
    const hosts = address.hosts.map(({ name, candidates }) => ({
      name,
      candidates: candidates.map((candidate) => ({
        ...candidate,
        application_name: candidate.application_name ?? applicationName,
        connectionTimeoutMillis: candidate.connectionTimeoutMillis ?? timeoutMs,
        keepAlive: true,
        types: TYPE_PARSERS,
      })),
    }));
    const host = await chooseHost(hosts, needs, known);
    const { client, config } = await connectFirst(host.candidates).catch((error: unknown) => {
      throw cannotConnect(error);
    });
    try {
      const [facts, timeline] = await withDeadline(client, 2 * timeoutMs, async () => {
        // This comes before any setting is made, which in transaction mode would pass to the pooler's other users.
        if ((await backendOf(client)) !== announcedPid(client)) await requireSessionMode(client, config);
        return [await prepareSession(client, needs), await timelineOf(queriesOf(client))] as const;
      });
      if (known && precedes(timeline, known)) throw cannotConnect(outdated(host));
      const warnings = address.ignoredParameters.map(
        (name) => `DATABASE_URL has the parameter ${quote(name)}, which is ignored.`,
      );
      if (facts.fullPageWrites !== 'on')
        warnings.push(
          'The database runs with full_page_writes off. A power cut can damage it, unless its file system never tears a page.',
        );
      if (!isKnown(timeline))
        warnings.push(
          'The database does not tell its timeline, so a promotion that loses events would go unnoticed. Let this role call pg_control_system, pg_current_wal_lsn and pg_walfile_name.',
        );
      const searchPath = pg.escapeIdentifier(facts.schema ?? '');
      await withDeadline(client, timeoutMs, async () => {
        await client.query(`set search_path = ${searchPath}`);
        await resetIfPooled(client, facts.backendPid);
      });
      const connector = new Connector(hosts, host, timeline, config, { ...needs, searchPath }, warnings);
      connector.adopt(client);
      return { connector, client };
    } catch (error) {
      await client.end();
      throw error instanceof StartupError ? error : cannotConnect(error);
    }
  }

  /** Each client that is made with `config` is given here before it connects, so that retiring can cut it off. */
  adopt(client: pg.Client): void {
    this.clients.add(client);
    client.connection.stream.once('close', () => this.clients.delete(client));
    if (this.retiredFor !== undefined) setImmediate(() => client.connection.stream.destroy());
  }

  /** For a client that has just connected with `config`. */
  async prepare(client: pg.Client, needs: Partial<SessionNeeds> = {}): Promise<void> {
    await withDeadline(client, this.needs.timeoutMs || 10_000, async () => {
      const { backendPid } = await prepareSession(client, { ...this.needs, ...needs });
      const timeline = await timelineOf(queriesOf(client));
      if (precedes(timeline, this.timeline)) throw new DatabaseUnavailable(outdated(this.host));
      if (!isSame(timeline, this.timeline))
        this.retire({ reason: `The database at ${this.host.name} has a new primary.`, successor: timeline });
      if (this.retiredFor !== undefined) throw new DatabaseUnavailable(this.retiredFor);
      await resetIfPooled(client, backendPid);
    });
  }

  async connect(config: ClientConfig = {}, needs: Partial<SessionNeeds> = {}): Promise<pg.Client> {
    const client = new QuietClient({ ...this.config, ...config });
    this.adopt(client);
    try {
      await client.connect();
      await this.prepare(client, needs);
      return client;
    } catch (error) {
      client.connection.stream.destroy();
      throw error;
    }
  }

  /** Cuts every connection, as a former primary that is still up would go on answering them. */
  retire(retirement: Retirement): void {
    this.retiredFor ??= retirement.reason;
    for (const client of this.clients) client.connection.stream.destroy();
    this.retirement.resolve(retirement);
  }
}
