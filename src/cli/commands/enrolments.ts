import type { Command } from 'commander';
import { contextOf } from '../context.js';
import { type PeerTermOptions, seconds, subcommand, wholeNumber, addPeerOptions } from '../options.js';
import { shortTime } from '../output.js';

interface CreateOptions extends PeerTermOptions {
  protocol: string;
  uses?: number;
  expires?: number;
  idPrefix?: string;
}

export function addEnrolments(program: Command): void {
  const example = 'enrolments create --protocol yonexus --uses 20 --tags red';
  const enrolments = subcommand(
    program,
    'enrolments',
    'manage enrolment keys, with which devices register themselves as peers',
    example,
    'enrolments list',
  );

  addPeerOptions(
    subcommand(
      enrolments,
      'create',
      'make an enrolment key and show it once',
      example,
      'enrolments create --protocol http --id-prefix sensor- --expires 7d',
    )
      .requiredOption('-p, --protocol <protocol>', 'the protocol of its peers: yonexus or http')
      .option('--uses <count>', 'how many peers may enrol with the key (default: 1)', wholeNumber)
      .option('--expires <time>', 'how long the key is valid (default: 1h)', seconds)
      .option('--id-prefix <text>', 'the ids of its peers must start with this'),
  ).action(async ({ expires, set, ...terms }: CreateOptions) => {
    const { hub, out } = contextOf(program);
    const created = await hub.enrolments.create({ ...terms, expiresInSeconds: expires, settings: set });
    const { id, protocol, uses, expiresAt, tags, key } = created;
    out.result(created, () => {
      out.fields({
        Id: id,
        Protocol: protocol,
        Uses: uses,
        Expires: shortTime(expiresAt),
        Tags: tags.join(', ') || 'none',
        Key: key,
      });
      out.say('', 'Give the key to the peers now. It is not shown again.');
    });
  });

  subcommand(enrolments, 'list', 'list the keys that have not been withdrawn', 'enrolments list').action(async () => {
    const { hub, out } = contextOf(program);
    await out.list(
      hub.enrolments.list,
      {
        id: ({ id }) => id,
        protocol: ({ protocol }) => protocol,
        state: ({ state }) => state.replace('_', ' '),
        'uses left': ({ usesLeft, uses }) => `${usesLeft} of ${uses}`,
        expires: ({ expiresAt }) => shortTime(expiresAt),
        'id prefix': ({ idPrefix }) => idPrefix || undefined,
        trust: ({ trust }) => trust,
        tags: ({ tags }) => tags.join(',') || undefined,
      },
      'There are no enrolment keys.',
    );
  });

  subcommand(
    enrolments,
    'withdraw <id>',
    'withdraw a key, so that no more peers can enrol with it',
    'enrolments withdraw 3',
    'enrolments withdraw 3 --revoke-peers',
  )
    .option('--revoke-peers', 'also revoke every peer that enrolled with the key')
    .action(async (id: string, { revokePeers }: { revokePeers?: true }) => {
      const { hub, out } = contextOf(program);
      const result = await (revokePeers ? hub.enrolments.withdrawAndRevoke(id) : hub.enrolments.withdraw(id));
      out.done(
        { id, withdrawn: true, ...result },
        `Enrolment key ${id} is withdrawn. ${result ? `Peers revoked: ${result.revoked}.` : 'The peers that it admitted stay.'}`,
      );
    });
}
