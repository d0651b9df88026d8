import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { LogService } from '../observability/log.service.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { untilAborted } from '../wire/async.js';
import { BackgroundService } from './background.service.js';
import { DatabaseConnection } from './database-connection.js';
import { describeHost, HOST_ROLES, type HostReport, primaryAmong, surveyHosts } from './host-survey.js';
import { isSame } from './timeline.js';

const SURVEY_INTERVAL_MS = 2000;
/** Two hosts can be two ways to one server, such as two poolers. One slow answer is no reason to change. */
const MISSES_BEFORE_MOVING = 3;

/** Where DATABASE_URL names several hosts, looks out for a promotion. The old primary may be up, and show no sign of it. */
@Injectable()
export class PrimaryWatchService implements OnApplicationBootstrap {
  private reports: HostReport[] = [];
  private misses = 0;

  constructor(
    private readonly connection: DatabaseConnection,
    private readonly background: BackgroundService,
    private readonly log: LogService,
    metrics: MetricsService,
    statusWarnings: WarningsService,
  ) {
    metrics.gauge('database_timeline', "The primary's timeline, which rises with each promotion.", [], () => [
      [{}, connection.connector.timeline.number],
    ]);
    metrics.gauge('database_hosts', 'The hosts in DATABASE_URL, where it names several.', ['role'], () =>
      HOST_ROLES.map((role) => [{ role }, this.reports.filter((report) => report.role === role).length]),
    );
    statusWarnings.register('database_host', () => this.warnings());
  }

  onApplicationBootstrap(): void {
    const { hosts, host } = this.connection.connector;
    if (hosts.length === 1) return;
    this.log.info(`The database's primary is ${host.name}.`);
    this.background.every('Watching the database hosts', SURVEY_INTERVAL_MS, () => this.look());
  }

  private warnings(): string[] {
    return this.reports
      .filter(({ role }) => role !== 'primary' && role !== 'standby')
      .map(
        (report) =>
          `The database host ${describeHost(report)}. Make it a standby of the primary, or take it out of DATABASE_URL.`,
      );
  }

  private async look(): Promise<void> {
    const { connector } = this.connection;
    const reports = await untilAborted(surveyHosts(connector.hosts, connector.timeline), this.background.stopping);
    if (!reports) return;
    this.reports = reports;
    const best = primaryAmong(reports);
    if (!best?.answer) return;
    const { timeline, isReadOnly } = best.answer;
    const own = reports.find(({ host }) => host === connector.host);
    const isOwnFit = own?.role === 'primary' && own.answer?.isReadOnly === isReadOnly;
    this.misses = isOwnFit ? 0 : this.misses + 1;
    if (!isSame(timeline, connector.timeline) || this.misses >= MISSES_BEFORE_MOVING)
      connector.retire({ reason: `The database's primary is now ${best.host.name}.`, successor: timeline });
  }
}
