import type { Command } from 'commander';
import { contextOf } from '../context.js';
import { subcommand, withExamples } from '../options.js';
import { shortTime } from '../output.js';
import { addPairingsImport } from './pairings-import.js';

export function addPairings(program: Command): void {
  const pairings = subcommand(
    program,
    'pairings',
    'list Yonexus pairing codes, or import clients from another server',
    'pairings',
    'pairings clear laptop',
  );

  withExamples(
    pairings.command('list', { isDefault: true }).description('list pending pairings'),
    'pairings list',
  ).action(async () => {
    const { hub, out } = contextOf(program);
    await out.list(
      hub.pairings.list,
      {
        peer: ({ peerId }) => peerId,
        fingerprint: ({ fingerprint }) => fingerprint,
        from: ({ address }) => address,
        expires: ({ expiresAt }) => shortTime(expiresAt),
        code: ({ code, notification, notificationError }) =>
          code ?? notificationError ?? (notification === 'sending' ? '(the DM is on its way)' : '(for admins)'),
      },
      'No client is waiting to pair.',
    );
  });

  subcommand(
    pairings,
    'clear <peer>',
    "cancel a client's pending pairings, and reset its hourly limit on Discord messages",
    'pairings clear laptop',
  ).action(async (peerId: string) => {
    const { hub, out } = contextOf(program);
    await hub.pairings.clear(peerId);
    out.done({ peerId, cleared: true }, `No pairing of ${peerId} is pending now.`);
  });

  addPairingsImport(program, pairings);
}
