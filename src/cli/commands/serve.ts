import { existsSync } from 'node:fs';
import { createRequire } from 'node:module';
import path from 'node:path';
import type { Command } from 'commander';
import { adminTokenFile } from '../../config/data-dir.js';
import { loadEnvironment } from '../../config/env-file.js';
import type { Hub, startHub as StartHub } from '../../hub.js';
import { hasSplitNest, shareHubPackages } from '../../plugins/shared-packages.js';
import { isLoopback } from '../../wire/networks.js';
import { subcommand } from '../options.js';

/** The exported `startHub` passes all options on and returns the whole hub, although its declared type is narrower. */
interface Server {
  startHub: typeof StartHub;
}

const BUNDLE = '../../bundle/hub.js';

const EXIT_WITHIN_MS = 9000;

/** How the user can run this program from where they are. */
function ownCommand(): string {
  const relative = path.relative(process.cwd(), process.argv[1] ?? '');
  return relative.startsWith('..') ? 'handfast' : `./${relative}`;
}

function greet({ url, adminUrl, settings, log }: Hub): void {
  log.info(`Handfast is ready at ${url}`);
  log.info(`The API is at ${adminUrl}/api/v1 and can be browsed at ${adminUrl}/docs`);
  log.info(`The console is at ${adminUrl}/`);
  log.info(`The admin token is in ${settings.adminToken ? 'HANDFAST_ADMIN_TOKEN' : adminTokenFile(settings.dataDir)}`);
  log.info(`Next, add a peer: ${ownCommand()} peers add orchard --protocol federation`);
  if (!isLoopback(settings.host) && settings.adminPort === undefined) {
    log.warn(
      `The admin API can be reached on ${settings.host}. Set HANDFAST_ADMIN_PORT to give it a listener of its own.`,
    );
  }
}

function exitWith(error: unknown): never {
  // Services that were made before the failure may have left timers, which would keep the process alive.
  setTimeout(() => process.exit(1), 100).unref();
  throw error;
}

/** Loaded only here: the other commands start without Nest and the database. */
async function loadServer(): Promise<Server> {
  // The bundle is the same code in one file. `npm run start:dev` runs without it.
  const file = existsSync(new URL(BUNDLE, import.meta.url)) ? BUNDLE : '../../server.js';
  // `import()` takes about 10% longer than `require`.
  if (!hasSplitNest()) return createRequire(import.meta.url)(file) as Server;
  shareHubPackages(new URL(file, import.meta.url).href);
  return (await import(file)) as Server;
}

async function serve({ plugin: plugins = [] }: { plugin?: string[] }): Promise<void> {
  // Listening from the first moment, so that a signal during the start also ends in a clean stop.
  const signalled = new Promise<string>((resolve) => {
    for (const signal of ['SIGINT', 'SIGTERM', 'SIGHUP']) {
      process.on(signal, () => {
        // What was acknowledged is committed, so a stop that hangs can be cut short.
        setTimeout(() => process.exit(1), EXIT_WITHIN_MS).unref();
        resolve(signal);
      });
    }
  });
  const { env, problems } = loadEnvironment(process.cwd(), process.env);
  const { startHub } = await loadServer();
  const hub = await startHub({ env, envProblems: problems, plugins }).catch(exitWith);
  // A promise that a plugin forgot to await must not end every link.
  if (plugins.length + hub.settings.plugins.length > 0)
    process.on('unhandledRejection', (error) => hub.log.error('A promise failed, and nothing handled that.', error));
  greet(hub);

  const ending = await Promise.race([signalled, hub.failed]);
  if (ending instanceof Error) return exitWith(ending);
  hub.log.info(`Stopping on ${ending}.`);
  await hub.stop();
  hub.log.info('Stopped.');
  process.exit(0);
}

export function addServe(program: Command): void {
  subcommand(
    program,
    'serve',
    'run the hub, with settings from the environment and .env',
    'serve',
    'serve --plugin ./my-plugin.js',
  )
    .option(
      '--plugin <file>',
      'load a plugin, a file whose default export is a Nest module; may be repeated',
      (file: string, earlier: string[] | undefined) => [...(earlier ?? []), file],
    )
    .action(serve);
}
