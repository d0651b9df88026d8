import { type ChildProcess, spawn } from 'node:child_process';
import { rmSync } from 'node:fs';
import path from 'node:path';
import { setTimeout as delay } from 'node:timers/promises';
import { StartupError } from '../../config/startup-error.js';
import { readTextFile } from '../../wire/private-file.js';
import { admitDatabaseAccount, asDatabaseAccount, privateTempDirectory } from './account.js';
import { findBinaries } from './binaries.js';
import { type Cluster, DATABASE_USER, openCluster } from './cluster.js';

// Stops the server once its standard input closes, which also happens when the hub is killed.
const TIED_TO_STDIN = 'exec 3<&0; (read _ <&3; kill -INT $$) >/dev/null 2>&1 & exec "$@" 3<&- </dev/null';
// After a kill, the previous server needs a moment to stop and let go of the directory.
const RETRY_FOR_MS = 8000;
const LONGEST_SOCKET_DIRECTORY = 85;

const SERVER_SETTINGS = ['listen_addresses=', 'shared_buffers=256MB', 'max_wal_size=2GB', 'log_checkpoints=off'];

const urlOf = ({ password }: Cluster, socketDirectory: string) =>
  `postgres://${DATABASE_USER}:${password}@${encodeURIComponent(socketDirectory)}/postgres`;

/** A real PostgreSQL server that lives and dies with this process. It listens on a Unix socket only. */
export class EmbeddedPostgres {
  private server?: { process: ChildProcess; exited: Promise<unknown> };
  private output = '';
  private stopping = false;
  private readonly socketDirectory: string;

  private constructor(
    private readonly binaries: string,
    private readonly cluster: Cluster,
    private readonly report: (message: string) => void,
  ) {
    const { directory } = cluster;
    const fitsSocket = directory.length <= LONGEST_SOCKET_DIRECTORY && /^[\w./-]+$/.test(directory);
    this.socketDirectory = fitsSocket ? directory : privateTempDirectory('/tmp/handfast-socket-');
  }

  static async start(dataDir: string, report: (message: string) => void): Promise<EmbeddedPostgres> {
    admitDatabaseAccount(dataDir, report);
    const binaries = findBinaries(dataDir);
    const postgres = new EmbeddedPostgres(binaries, openCluster(dataDir, binaries), report);
    const giveUpAt = Date.now() + RETRY_FOR_MS;
    while (!(await postgres.launch())) {
      if (Date.now() > giveUpAt) {
        await postgres.stop();
        throw new StartupError(
          postgres.output.includes('lock file')
            ? `Another hub is using ${dataDir}. Stop it, or give this one its own HANDFAST_DATA_DIR.`
            : `The embedded database did not start:\n${postgres.output}`,
        );
      }
      await delay(200);
    }
    void postgres.restartWheneverItDies();
    return postgres;
  }

  /** The way into the server that a hub is running on this data directory, if one is. */
  static urlIfRunning(dataDir: string): string | undefined {
    const [pid, , , , socketDirectory] =
      readTextFile(path.join(dataDir, 'postgres', 'postmaster.pid'))?.split('\n') ?? [];
    try {
      process.kill(Number(pid), 0);
    } catch {
      return undefined;
    }
    return socketDirectory && urlOf(openCluster(dataDir, findBinaries(dataDir)), socketDirectory);
  }

  get url(): string {
    return urlOf(this.cluster, this.socketDirectory);
  }

  async stop(): Promise<void> {
    this.stopping = true;
    this.server?.process.stdin?.end();
    await this.server?.exited;
    if (this.socketDirectory !== this.cluster.directory) rmSync(this.socketDirectory, { recursive: true, force: true });
  }

  /** Resolves with true once the server is ready, or with false once it has exited. */
  private async launch(): Promise<boolean> {
    const { directory } = this.cluster;
    const command = [path.join(this.binaries, 'postgres'), '-D', directory, '-k', this.socketDirectory];
    const child = spawn(
      '/bin/sh',
      ['-c', TIED_TO_STDIN, 'sh', ...command, ...SERVER_SETTINGS.flatMap((each) => ['-c', each])],
      {
        ...asDatabaseAccount(),
        detached: true,
        stdio: ['pipe', 'ignore', 'pipe'],
      },
    );
    this.output = '';
    child.stdin.on('error', () => undefined);
    child.stderr.on('data', (chunk: Buffer) => (this.output = (this.output + chunk.toString()).slice(-2000)));
    let alive = true;
    const exited = new Promise((resolve) => child.once('exit', resolve).once('error', resolve)).then(
      () => (alive = false),
    );
    this.server = { process: child, exited };

    while (alive) {
      const lines = readTextFile(path.join(directory, 'postmaster.pid'))?.split('\n') ?? [];
      if (lines[0] === String(child.pid) && lines[7]?.trim() === 'ready') return true;
      await delay(10);
    }
    return false;
  }

  private async restartWheneverItDies(): Promise<void> {
    for (;;) {
      await this.server?.exited;
      if (this.stopping) return;
      this.report(
        `The embedded database stopped and is being restarted: ${this.output.trim().split('\n').at(-1) ?? ''}`,
      );
      await delay(500);
      if (!this.stopping) await this.launch();
    }
  }
}
