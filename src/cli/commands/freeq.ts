import type { Command } from 'commander';
import { contextOf } from '../context.js';
import { subcommand } from '../options.js';

export function addFreeq(program: Command): void {
  const freeq = subcommand(
    program,
    'freeq',
    'manage links to Freeq chat servers; to block a peer, use peers revoke',
    'freeq id',
    'freeq channels',
  );

  subcommand(freeq, 'id', "show this hub's endpoint id, for peers' allowlists", 'freeq id').action(async () => {
    const { hub, out } = contextOf(program);
    const { freeq: identity } = await hub.node();
    if (!identity) throw new Error('Freeq is off. Set HANDFAST_FREEQ_PORT.');
    out.done(identity, identity.endpointId);
  });

  subcommand(freeq, 'channels', 'list channels as peers have announced them', 'freeq channels').action(async () => {
    const { hub, out } = contextOf(program);
    await out.list(
      hub.freeq.channels,
      {
        channel: ({ name }) => name,
        modes: ({ modes }) => modes,
        members: ({ members }) => members.length,
        ops: ({ ops }) => ops.join(' ') || null,
        topic: ({ topic }) => topic,
      },
      'No channel is known.',
    );
  });

  subcommand(freeq, 'rotate', 'give the hub a new Freeq key, and tell connected peers', 'freeq rotate').action(
    async () => {
      const { hub, out } = contextOf(program);
      const rotation = await hub.freeq.rotate();
      const { endpointId, notTold } = rotation;
      out.done(
        rotation,
        `This hub is now ${endpointId}`,
        ...(notTold.length > 0
          ? [
              `These peers are not connected, so they were not told: ${notTold.join(', ')}. Give them the new id, unless they identify this hub by its DID.`,
            ]
          : []),
        'On a Freeq server, update the allowlist (--s2s-allowed-peers) yourself.',
      );
    },
  );
}
