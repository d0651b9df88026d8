import { Injectable } from '@nestjs/common';
import { HubSettings } from '../../config/hub.settings.js';
import { MetricsService } from '../../observability/metrics.service.js';
import { WarningsService } from '../../observability/warnings.service.js';
import { coalesce } from '../../wire/async.js';
import { bytesInWords, MB, type StorageStatus } from '../../wire/warnings.js';
import { DiskWatchService } from './disk-watch.service.js';
import { SpaceRepository } from './space.repository.js';

/** Reports the size of the database, and of the disk under an embedded one. */
@Injectable()
export class StorageService {
  private readonly databaseBytes = coalesce(() => this.repository.databaseBytes());

  constructor(
    private readonly repository: SpaceRepository,
    private readonly disk: DiskWatchService,
    { databaseWarningMb }: HubSettings,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    metrics.gauge('database_bytes', 'The size of the database, without its write-ahead log.', [], async () => [
      [{}, await this.databaseBytes()],
    ]);
    metrics.gauge('table_bytes', "The size of each of the hub's tables, with its indexes.", ['table'], async () =>
      (await repository.tableSizes()).map(({ name, bytes }) => [{ table: name }, bytes]),
    );
    for (const [name, field] of [
      ['free', 'freeBytes'],
      ['total', 'totalBytes'],
    ] as const)
      metrics.gauge(`disk_${name}_bytes`, `The ${name} space of the embedded database's disk.`, [], () => {
        const space = disk.measure();
        return space ? [[{}, space[field]]] : [];
      });
    if (databaseWarningMb !== undefined)
      warnings.register('database_large', () => this.checkSize(databaseWarningMb * MB));
  }

  async status(): Promise<StorageStatus> {
    const space = this.disk.measure();
    return {
      databaseBytes: await this.databaseBytes(),
      diskFreeBytes: space?.freeBytes ?? null,
      diskTotalBytes: space?.totalBytes ?? null,
    };
  }

  private async checkSize(limitBytes: number): Promise<string[]> {
    const size = await this.databaseBytes();
    if (size < limitBytes) return [];
    const largest = (await this.repository.tableSizes()).slice(0, 3);
    const tables = largest.map(({ name, bytes }) => `${name} (${bytesInWords(bytes)})`).join(', ');
    return [
      `The database has ${bytesInWords(size)}, and HANDFAST_DATABASE_WARNING_MB is ${limitBytes / MB}. Its largest tables are ${tables}. To bound them, see docs/retention.md.`,
    ];
  }
}
