import type { Command } from 'commander';
import { contextOf } from '../context.js';
import { subcommand } from '../options.js';

export function addStatus(program: Command): void {
  subcommand(program, 'status', 'show how the hub is doing', 'status', 'status --json').action(async () => {
    const { hub, out } = contextOf(program);
    const status = await hub.status();
    const { peers, log } = status;
    out.result(status, () => {
      out.fields({
        Node: status.nodeId,
        Version: status.version,
        Uptime: `${status.uptimeSeconds} s`,
        Database: status.database,
        'Panic mode': status.panic ? 'ON: no messages are taken or sent' : 'off',
        Peers: `${peers.total} (${peers.online} online, ${peers.unstable} unstable, ${peers.offline} offline)`,
        Events: Number(log.lastEventId ?? 0) - log.prunedEvents,
        Retention: log.retentionDays === null ? 'events are kept for good' : `${log.retentionDays} days`,
        ...(log.heldBy.length > 0 ? { 'Events held by': log.heldBy.map(({ holder }) => holder).join(', ') } : {}),
      });
      out.warnings(status.warnings);
    });
  });
}
