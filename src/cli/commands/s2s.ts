import { type Command, Option } from 'commander';
import type { Paging } from '../../client/transport.js';
import { COMMAND_STATUSES, type CommandDocument, type CommandFilter, type CommandStatus } from '../../s2s/wire/api.js';
import { contextOf } from '../context.js';
import { payloadFrom } from '../input.js';
import { seconds, subcommand, wholeNumber, withPaging } from '../options.js';
import type { Columns } from '../output.js';
import { sendAndReport } from './messages.js';

const COMMAND_COLUMNS: Columns<CommandDocument> = {
  id: ({ id }) => id,
  priority: ({ priority }) => priority,
  peer: ({ peerId }) => peerId,
  type: ({ type }) => type,
  status: ({ status }) => status,
  attempts: ({ attempts }) => attempts,
};

const withFilter = (command: Command) =>
  command.option('--peer <id>', 'only commands from this engine').option('--type <type>', 'only this cmd_type');

export function addEngine(program: Command): void {
  const engine = subcommand(
    program,
    'engine',
    'ask an S2S engine to do something; to push a command to it, use handfast send',
    'engine health world-1',
    `send world-1 world.set_sector_status.v1 '{"sector_id": 7, "status": "FedSpace"}' --queue`,
  );
  const ask = (peer: string, type: string, payload: object) => sendAndReport(program, peer, { type, payload }, 10);

  subcommand(engine, 'health <peer>', 'check that an engine answers', 'engine health world-1').action((peer: string) =>
    ask(peer, 's2s.health.check', {}),
  );

  subcommand(engine, 'pause <peer>', 'pause an engine', 'engine pause world-1')
    .option('--reason <text>', 'the reason to give the engine', 'admin_pause')
    .action((peer: string, payload: { reason: string }) => ask(peer, 's2s.engine.pause', payload));

  subcommand(engine, 'shutdown <peer>', 'shut an engine down gracefully', 'engine shutdown world-1 --grace 10s')
    .option('--reason <text>', 'the reason to give the engine', 'maintenance')
    .option('--grace <time>', 'how long the engine may take to shut down', seconds, 5)
    .action((peer: string, { reason, grace }: { reason: string; grace: number }) =>
      ask(peer, 's2s.engine.shutdown', { grace_ms: grace * 1000, reason }),
    );

  subcommand(engine, 'sweep <peer>', 'tell an engine to publish its pending broadcasts', 'engine sweep world-1')
    .option('--since <seconds>', 'only broadcasts since this Unix time', wholeNumber, 0)
    .action((peer: string, { since }: { since: number }) => ask(peer, 's2s.broadcast.sweep', { since_ts: since }));

  subcommand(engine, 'bump <peer>', 'tell an engine to reload its configuration', 'engine bump world-1 5')
    .argument('<version>', "the configuration's version", wholeNumber)
    .action((peer: string, version: number) => ask(peer, 's2s.config.bump', { version }));
}

export function addCommands(program: Command): void {
  const commands = subcommand(
    program,
    'commands',
    'process the commands that S2S engines have pushed',
    'commands list',
    'commands claim --json',
  );

  withPaging(withFilter(subcommand(commands, 'list', 'list commands by priority', 'commands list --status failed')))
    .addOption(
      new Option('--status <status>', 'only commands with this status').choices(COMMAND_STATUSES).default('ready'),
    )
    .action(async (query: Paging & CommandFilter & { status: CommandStatus }) => {
      const { hub, out } = contextOf(program);
      out.page(await hub.commands.list(query), COMMAND_COLUMNS, 'There are no such commands.');
    });

  withFilter(subcommand(commands, 'claim', 'claim the next commands', 'commands claim --limit 10 --lease 5m --json'))
    .option('--limit <count>', 'the maximum number of commands (default: 1)', wholeNumber)
    .option('--lease <time>', 'how long the commands stay reserved (default: 30s)', seconds)
    .option('--wait <time>', 'how long to wait if none is due, 30s at most', seconds)
    .action(async ({ lease, wait, ...claim }: CommandFilter & { limit?: number; lease?: number; wait?: number }) => {
      const { hub, out } = contextOf(program);
      const claimed = await hub.commands.claim({ ...claim, leaseSeconds: lease, waitSeconds: wait });
      out.result(claimed, () =>
        out.table(claimed.items, { ...COMMAND_COLUMNS, lease: (command) => command.lease }, 'No command is due.'),
      );
    });

  subcommand(
    commands,
    'complete <id> <lease> [result]',
    'mark a claimed command as done',
    'commands complete 17 LEASE',
  ).action(async (id: string, lease: string, result?: string) => {
    const { hub, out } = contextOf(program);
    out.done(await hub.commands.complete(id, lease, result && (await payloadFrom(result))), `Command ${id} is done.`);
  });

  subcommand(
    commands,
    'fail <id> <lease> [error]',
    'mark a claimed command as failed',
    'commands fail 17 LEASE "no such player"',
  )
    .option('--retry', 'put the command back in the queue instead')
    .action(async (id: string, lease: string, error: string | undefined, { retry }: { retry?: true }) => {
      const { hub, out } = contextOf(program);
      const command = await hub.commands.fail(id, lease, { error, retry });
      out.done(command, `Command ${id} is ${command.status}.`);
    });
}
