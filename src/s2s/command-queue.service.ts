import { Injectable } from '@nestjs/common';
import { HubClock } from '../config/hub-clock.js';
import { DatabaseService } from '../database/database.service.js';
import { hourOf } from '../database/idempotency-pruner.service.js';
import type { Queries } from '../database/queries.js';
import { POLL_INTERVAL_MS } from '../database/signal.service.js';
import { AuthorityService } from '../events/authority.service.js';
import { EventDispatcherService } from '../events/event-dispatcher.service.js';
import { RetentionService } from '../events/retention.service.js';
import { Problem } from '../http/problem.js';
import { MetricsService } from '../observability/metrics.service.js';
import { WarningsService } from '../observability/warnings.service.js';
import { authorityOf } from '../peers/peer-access.service.js';
import { generationOf } from '../peers/peer.js';
import { coalesce } from '../wire/async.js';
import { type Command, type CommandEnding, type CommandPosition, CommandRepository } from './command.repository.js';
import { S2S, S2sSettings } from './s2s.settings.js';
import type { CommandFilter, CommandStatus } from './wire/api.js';

const FAIL_REVOKED_FOR_MS = 2000;

/** The commands that engines have pushed, which applications claim and complete. Lower priority numbers come first. */
@Injectable()
export class CommandQueueService {
  private open = { count: 0, countedAt: -Infinity };

  constructor(
    private readonly dispatcher: EventDispatcherService,
    private readonly authority: AuthorityService,
    private readonly repository: CommandRepository,
    private readonly database: DatabaseService,
    private readonly retention: RetentionService,
    private readonly settings: S2sSettings,
    private readonly clock: HubClock,
    warnings: WarningsService,
    metrics: MetricsService,
  ) {
    const { maxOpenCommands } = settings;
    const countOpen = coalesce(async () => maxOpenCommands - (await this.room()));
    metrics.gauge('s2s_open_commands', 'Unfinished S2S commands, counted once a minute.', [], async () => [
      [{}, await countOpen()],
    ]);
    warnings.register('commands_waiting', async () => {
      const count = await countOpen();
      if (count < maxOpenCommands / 2) return [];
      return [
        `${count} S2S commands are unfinished, and at ${maxOpenCommands} pushes are refused. Retention keeps them too. Work them off, or see them with: handfast commands list`,
      ];
    });
  }

  /** Counting open commands on each push is too expensive, so this replica adds its own pushes to a periodic count. */
  async room(): Promise<number> {
    const { maxOpenCommands } = this.settings;
    const age = this.clock.elapsed() - this.open.countedAt;
    if (age >= (this.open.count >= maxOpenCommands ? 1000 : 60_000)) {
      const count = await this.repository.countOpen();
      this.open = { count, countedAt: this.clock.elapsed() };
    }
    return maxOpenCommands - this.open.count;
  }

  added(count: number): void {
    this.open.count += count;
  }

  list(
    filter: CommandFilter,
    status: CommandStatus,
    after: CommandPosition | undefined,
    limit: number,
  ): Promise<Command[]> {
    return this.repository.list(filter, status, after, limit, this.clock.date());
  }

  async find(id: string, transaction?: Queries): Promise<Command> {
    const command = /^\d{1,15}$/.test(id) && (await this.repository.findById(id, this.clock.date(), transaction));
    if (!command) throw Problem.notFound('such command', 's2s/commands');
    return command;
  }

  /** A command whose engine has been revoked since is failed here, and not handed out. */
  async claim(filter: CommandFilter, limit: number, leaseSeconds: number): Promise<Command[]> {
    const giveUpAt = performance.now() + FAIL_REVOKED_FOR_MS;
    for (;;) {
      const claimed = await this.repository.claim(
        filter,
        limit,
        this.clock.date(),
        this.clock.date(leaseSeconds * 1000),
      );
      const causes = await this.authority.whyEachRevoked(
        claimed.map(({ peerId, identity }) => ({
          peerId,
          authority: authorityOf({ trust: 'relay', generation: generationOf(identity) }),
        })),
      );
      for (const [index, { id, lease }] of claimed.entries()) {
        const error = causes[index];
        if (error && lease) await this.end(String(id), lease, { status: 'failed', error });
      }
      const allowed = claimed.filter((_, index) => !causes[index]);
      if (allowed.length > 0 || claimed.length === 0 || performance.now() > giveUpAt) return allowed;
    }
  }

  /** Repeats `claim` for each command that is pushed, and at each poll for those that come due, until it gives some. */
  async waitFor(
    { peer, type }: CommandFilter,
    seconds: number,
    signal: AbortSignal,
    claim: () => Promise<Command[]>,
  ): Promise<Command[]> {
    const giveUpAt = this.clock.elapsed() + seconds * 1000;
    let woken = new AbortController();
    const wake = () => woken.abort();
    const subscription = this.dispatcher.subscribe({ protocol: S2S, peer, type }, wake);
    signal.addEventListener('abort', wake);
    try {
      while (!signal.aborted) {
        const commands = await claim();
        const leftMs = giveUpAt - this.clock.elapsed();
        if (commands.length > 0 || leftMs <= 0) return commands;
        await this.clock.sleep(Math.min(POLL_INTERVAL_MS, leftMs), woken.signal);
        woken = new AbortController();
      }
      return [];
    } finally {
      subscription.close();
      signal.removeEventListener('abort', wake);
    }
  }

  /** A lease that has run out still counts until somebody else claims the command. Repeating a call changes nothing. */
  end(id: string, lease: string, ending: CommandEnding): Promise<Command> {
    return this.database.transaction(async (transaction) => {
      const { status } = ending;
      const { id: number } = await this.find(id, transaction);
      const changed = await this.repository.end(transaction, number, lease, ending, hourOf(this.clock.steadyNow()));
      const command = await this.find(id, transaction);
      if (command.lease !== lease.toLowerCase())
        throw Problem.conflict('lease_lost', 'lease', 'is not the current one; the command has been claimed again');
      if (command.status !== status)
        throw new Problem(409, 'command_ended', `The command is ${command.status} already.`);
      if (changed && status !== 'ready') await this.retention.unpin(transaction, command.id);
      return command;
    });
  }
}
