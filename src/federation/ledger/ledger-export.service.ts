import { Injectable, type OnApplicationShutdown } from '@nestjs/common';
import { appendFile, mkdir, readFile, rename, truncate } from 'node:fs/promises';
import path from 'node:path';
import { FileLock } from '../../config/file-lock.js';
import { HubSettings } from '../../config/hub.settings.js';
import { BackgroundService } from '../../database/background.service.js';
import { EventReaderService } from '../../events/event-reader.service.js';
import { codeOf } from '../../wire/errors.js';
import { FederationSettings } from '../federation.settings.js';
import { exportLine } from './export-line.js';
import { LedgerReaderService } from './ledger-reader.service.js';

// A lower bound on a line's size without its payload, so skipping ahead by this estimate still fills the file.
const BYTES_AROUND_PAYLOAD = 330;

/**
 * The spec's automatic JSONL file: the newest rows, capped, with one backup. New rows are appended.
 * When more have come than the file holds, the older ones are skipped, so the cost does not grow with the ledger.
 */
@Injectable()
export class LedgerExportService implements OnApplicationShutdown {
  private readonly lockFile: string;
  private lock?: FileLock;
  private readonly file: string;
  private written?: { seq: number; bytes: number };

  constructor(
    private readonly ledger: LedgerReaderService,
    private readonly events: EventReaderService,
    private readonly settings: FederationSettings,
    { dataDir }: HubSettings,
    background: BackgroundService,
  ) {
    this.file = path.join(dataDir, 'federation', 'ack_ledger.jsonl');
    this.lockFile = path.join(dataDir, 'export.lock');
    if (settings.exportBytes > 0) background.everyWithinShare('Exporting the ledger', 1000, () => this.catchUpAlone());
  }

  /** Replicas may share a data directory. The one that gets the lock keeps the file for as long as it runs. */
  private async catchUpAlone(): Promise<void> {
    this.lock ??= FileLock.tryAcquire(this.lockFile);
    if (this.lock) await this.catchUp();
  }

  onApplicationShutdown(): void {
    this.lock?.release();
  }

  private async catchUp(): Promise<void> {
    const { exportBytes } = this.settings;
    let { seq, bytes } = this.written ?? (await this.readEnd());
    // After a failure, what the file holds has to be read again.
    this.written = undefined;
    if ((await this.events.bounds()).lastSeq > seq) {
      for await (const page of this.ledger.walk(
        await this.ledger.startOfNewest(seq, exportBytes, BYTES_AROUND_PAYLOAD),
      )) {
        let text = '';
        for (const row of page.rows) {
          const line = exportLine(row, this.events.cursorAt(row.seq));
          if (bytes > 0 && bytes + Buffer.byteLength(line) > exportBytes) {
            await this.append(text);
            await rename(this.file, `${this.file}.bak`);
            [text, bytes] = ['', 0];
          }
          text += line;
          bytes += Buffer.byteLength(line);
        }
        if (text) await this.append(text);
        seq = page.throughSeq;
      }
    }
    this.written = { seq, bytes };
  }

  private async append(text: string): Promise<void> {
    await mkdir(path.dirname(this.file), { recursive: true, mode: 0o700 });
    await appendFile(this.file, text, { mode: 0o600 });
  }

  /** Drops a line that a crash left unfinished. A file of another ledger counts as full, so it becomes the backup. */
  private async readEnd(): Promise<{ seq: number; bytes: number }> {
    const content = await readFile(this.file).catch((error: unknown) => {
      if (codeOf(error) !== 'ENOENT') throw error;
      return Buffer.alloc(0);
    });
    const bytes = content.lastIndexOf('\n') + 1;
    if (bytes < content.length) await truncate(this.file, bytes);
    if (bytes === 0) return { seq: 0, bytes };
    const [, cursor, seq] =
      /"cursor":"(\w+-(\d+))"\}\n$/.exec(content.toString('latin1', Math.max(0, bytes - 100), bytes)) ?? [];
    const isOurs = cursor === this.events.cursorAt(Number(seq)) && Number(seq) <= (await this.events.bounds()).lastSeq;
    return isOurs ? { seq: Number(seq), bytes } : { seq: 0, bytes: Infinity };
  }
}
