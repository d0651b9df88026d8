import type { Command } from 'commander';
import { bytesInWords, type StorageStatus } from '../../wire/warnings.js';
import { contextOf } from '../context.js';
import { subcommand } from '../options.js';

/** An earlier version of the hub does not report its storage. */
function storageFields(storage: StorageStatus | undefined): Record<string, string> {
  if (!storage) return {};
  const { databaseBytes, diskFreeBytes: free, diskTotalBytes: total } = storage;
  const disk =
    free === null || total === null ? '' : `; its disk has ${bytesInWords(free)} free of ${bytesInWords(total)}`;
  return { 'Database size': `${bytesInWords(databaseBytes)}${disk}` };
}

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
        ...storageFields(status.storage),
        'Panic mode': status.panic ? 'ON: no messages are taken or sent' : 'off',
        Peers: `${peers.total} (${peers.online} online, ${peers.unstable} unstable, ${peers.offline} offline)`,
        Events: Number(log.lastEventId ?? 0) - log.prunedEvents,
        Retention: log.retentionDays === null ? 'events are kept for good' : `${log.retentionDays} days`,
        ...(log.heldBy.length > 0 ? { 'Events held by': log.heldBy.map(({ holder }) => holder).join(', ') } : {}),
      });
      out.warnings(status.warnings);
      const unlisted = status.warningCount - status.warnings.length;
      if (unlisted > 0) out.say(`There are ${unlisted} more warnings of these kinds.`);
    });
  });
}
