import { Command, CommanderError } from 'commander';
import { HubUnreachable } from '../client/transport.js';
import { codeOf, messageOf } from '../wire/errors.js';
import { printable } from '../wire/text.js';
import { VERSION } from '../wire/version.js';
import { addServe } from './commands/serve.js';
import { hintFor, wrongScheme } from './connection-cause.js';
import { withExamples } from './options.js';
import { attachTerminal, type Terminal } from './terminal.js';

async function explain(error: unknown): Promise<string> {
  if (!(error instanceof HubUnreachable)) return messageOf(error);
  const { url, cause, message } = error;
  const mismatch = url && (await wrongScheme(url, cause));
  if (mismatch) return `Cannot reach the hub at ${url}. ${mismatch}`;
  return `${message} ${hintFor(cause) ?? 'Is it running? HANDFAST_URL or --url says where it is.'}`;
}

export async function runCli(argv: string[], terminal: Terminal = process): Promise<void> {
  // A reader such as `head` may close the pipe early, which is no failure.
  terminal.stdout.on('error', (error) => process.exit(codeOf(error) === 'EPIPE' ? 0 : 1));

  const program = new Command('handfast')
    .description('A hub for authenticated machine-to-machine links.')
    .version(VERSION)
    .option('--json', 'print JSON for scripts')
    .option('--url <url>', 'where the hub is (default: HANDFAST_URL, or from its host and port)')
    .option('--token <token>', 'an API token (default: HANDFAST_ADMIN_TOKEN, or the file in the data directory)')
    .configureHelp({ showGlobalOptions: true })
    .showHelpAfterError('Add --help for the usage.');
  attachTerminal(program, terminal);
  withExamples(program, 'serve', 'peers add orchard --protocol federation', 'events list --peer orchard');
  // The hub starts sooner without the other commands and the SDK.
  const commands = argv[2] === 'serve' ? [addServe] : (await import('./all-commands.js')).COMMANDS;
  for (const add of commands) add(program);

  try {
    await program.parseAsync(argv);
  } catch (error) {
    // Commander has printed its help or its complaint already.
    if (error instanceof CommanderError) {
      terminal.exitCode = error.exitCode;
      return;
    }
    const lines = `handfast: ${await explain(error)}`.split('\n');
    terminal.stderr.write(`${lines.map((line) => printable(line)).join('\n')}\n`);
    terminal.exitCode = 1;
  }
}
