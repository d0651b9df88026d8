import { Injectable, type OnApplicationBootstrap } from '@nestjs/common';
import { WarningsService } from '../observability/warnings.service.js';
import { coalesce, untilAborted } from '../wire/async.js';
import { BackgroundService } from './background.service.js';
import { DatabaseConnection } from './database-connection.js';
import { queriesOf } from './client.js';
import { DatabaseService } from './database.service.js';
import { buildIndexesConcurrently, missingIndexes } from './online-indexes.js';

const RETRY_INTERVAL_MS = 60_000;

/** Builds the indexes that an upgrade has left for later. */
@Injectable()
export class IndexBuilderService implements OnApplicationBootstrap {
  private isComplete = false;

  constructor(
    private readonly database: DatabaseService,
    private readonly connection: DatabaseConnection,
    private readonly background: BackgroundService,
    statusWarnings: WarningsService,
  ) {
    statusWarnings.register('indexes_building', async () => {
      const names = await this.missing();
      return names.length > 0
        ? [
            `Database indexes are still being built (${names.join(', ')}). Until then, some lists and clean-ups are slow.`,
          ]
        : [];
    });
  }

  onApplicationBootstrap(): void {
    const build = coalesce(() => this.build());
    void this.background.run('Building indexes', build);
    this.background.every('Building indexes', RETRY_INTERVAL_MS, build);
  }

  private async missing(): Promise<string[]> {
    const indexes = this.isComplete ? [] : await missingIndexes(this.database);
    this.isComplete = indexes.length === 0;
    return indexes.map(({ name }) => name);
  }

  private async build(): Promise<void> {
    if ((await this.missing()).length === 0) return;
    const client = await this.connection.connector.connect({}, { timeoutMs: 0 });
    try {
      await untilAborted(buildIndexesConcurrently(queriesOf(client)), this.background.stopping);
    } finally {
      await client.end();
    }
  }
}
