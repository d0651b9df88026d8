import { type Command, Option } from 'commander';
import { diagnose, type Diagnosis, NOT_REFUSED, UNIDENTIFIED_HEADING } from '../../client/diagnosis.js';
import type { AuditDocument, PeerDocument } from '../../wire/api.js';
import { contextOf } from '../context.js';
import { commaList, type PeerTermOptions, subcommand, addPeerOptions } from '../options.js';
import { type Output, shortTime } from '../output.js';
import { KEY_COLUMNS } from './keys.js';

interface DetailOptions extends PeerTermOptions {
  notes?: string;
  origins?: string[];
  publicKey?: string;
}

const withDetails = (command: Command) =>
  addPeerOptions(command)
    .option('--notes <text>', 'free text for operators')
    .option('--public-key <hex>', "the peer's Ed25519 public key, for protocols that identify peers by key")

    .option(
      '--origins <nodes>',
      'for federation: the nodes whose items the peer may deliver, separated by commas, or * for any',
      commaList,
    );

const detailsOf = ({ trust, notes, set, origins, publicKey, tags, announcePresence }: DetailOptions) => ({
  tags,
  announcePresence,
  publicKey,
  trust,
  notes,
  settings: (set ?? origins) && { ...set, ...(origins && { origins }) },
});

function stateOf({ revoked, enabled, status }: PeerDocument): string {
  if (revoked) return 'revoked';
  return enabled ? status : 'disabled';
}

function describe(out: Output, peer: PeerDocument): void {
  const settings = [
    ...Object.entries(peer.settings).map(([name, value]) => `${name}=${JSON.stringify(value)}`),
    ...peer.secretSettings.map((name) => `${name}=(hidden)`),
  ];
  out.fields({
    Peer: peer.id,
    Protocol: peer.protocol,
    Trust: peer.trust,
    ...(peer.tags.length > 0 && { Tags: peer.tags.join(', ') }),
    ...(peer.announcePresence && { Presence: 'announced as events' }),
    ...(peer.enrolmentId && { 'Enrolment key': peer.enrolmentId }),
    Status: stateOf(peer),
    'Last seen': shortTime(peer.lastSeenAt) ?? 'never',
    Settings: settings.join(' ') || 'the defaults',
    ...(peer.publicKey ? { 'Public key': peer.publicKey } : {}),
    ...(peer.notes ? { Notes: peer.notes } : {}),
    ...(peer.key ? { 'Key id': peer.key.id, Secret: peer.key.secret } : {}),
  });
  if (peer.key) out.say('', 'Give the secret to the peer now. It is not shown again.');
  out.warnings(peer.warnings);
}

function explainRefusals(out: Output, { refusals, strangers, isPairing }: Diagnosis): void {
  const inWords = ({ lastAt, count, reason, detail, address }: AuditDocument) =>
    `  ${shortTime(lastAt) ?? ''}  ${detail ?? ''} (${[reason, address && `from ${address}`, count > 1 && `${count} times`].filter(Boolean).join(', ')})`;
  if (isPairing) out.say('', 'The client is waiting for its pairing code. To see the code: handfast pairings');
  out.say('', refusals.length > 0 ? 'Last refusals:' : NOT_REFUSED, ...refusals.map(inWords));
  if (strangers.length > 0) out.say('', UNIDENTIFIED_HEADING, ...strangers.map(inWords));
}

export function addPeers(program: Command): void {
  const peers = subcommand(
    program,
    'peers',
    'add, change and revoke peers',
    'peers add orchard --protocol federation',
    'peers list',
  );

  withDetails(
    subcommand(
      peers,
      'add <id>',
      'add a peer and show its secret once',
      'peers add orchard --protocol federation',
      'peers add tower --protocol federation --origins "*" --set itemsPerMinute=6000',
    )
      .requiredOption('-p, --protocol <protocol>', 'the protocol that it speaks')
      .option('--secret <secret>', 'use this shared key instead of generating one')
      .option('--key-id <id>', "the shared key's id"),
  ).action(async (id: string, options: DetailOptions & { protocol: string; secret?: string; keyId?: string }) => {
    const { hub, out } = contextOf(program);
    const { protocol, secret, keyId } = options;
    const key = (secret ?? keyId) === undefined ? undefined : { id: keyId, secret };
    const peer = await hub.peers.add({ id, protocol, key, ...detailsOf(options) });
    out.result(peer, () => {
      describe(out, peer);
      if (protocol === 'federation' && !peer.settings.pullOrigins && !peer.settings.pullTypes)
        out.say(
          `This peer can read every other federation peer's items. To limit that: handfast peers update ${id} --set 'pullOrigins=["NODE"]'`,
        );
    });
  });

  subcommand(peers, 'list', 'list peers', 'peers list', 'peers list --protocol federation --json')
    .option('-p, --protocol <protocol>', 'only peers of this protocol')
    .option('--tag <tag>', 'only peers with this tag')
    .action(async (filter: { protocol?: string; tag?: string }) => {
      const { hub, out } = contextOf(program);
      await out.list(
        (paging) => hub.peers.list({ ...filter, ...paging }),
        {
          id: ({ id }) => id,
          protocol: ({ protocol }) => protocol,
          trust: ({ trust }) => trust,
          status: stateOf,
          'last seen': ({ lastSeenAt }) => shortTime(lastSeenAt),
          tags: ({ tags }) => tags.join(',') || undefined,
        },
        'There are no peers. Add one with: handfast peers add NAME --protocol PROTOCOL',
      );
    });

  subcommand(peers, 'show <id>', 'show a peer, its keys, and why it was last refused', 'peers show orchard').action(
    async (id: string) => {
      const { hub, out } = contextOf(program);
      const peer = await hub.peers.get(id);
      // Keys and the audit log concern the whole hub.
      if ((await hub.tokens.current()).tags) return out.result(peer, () => describe(out, peer));
      const [keys, diagnosis] = await Promise.all([hub.keys.list({ peer: id, limit: 1000 }), diagnose(hub, peer)]);
      out.result({ ...peer, keys: keys.items, ...diagnosis }, () => {
        describe(out, peer);
        if (keys.items.length > 0) {
          out.say('');
          out.table(keys.items, KEY_COLUMNS, '');
        }
        explainRefusals(out, diagnosis);
      });
    },
  );

  withDetails(
    subcommand(
      peers,
      'update <id>',
      'change a peer',
      'peers update orchard --trust readonly',
      'peers update orchard --disable',
    )
      .addOption(new Option('--enable', 'let a disabled peer connect again').conflicts('disable'))
      .option('--no-announce-presence', 'stop logging an event when the peer goes online or offline')
      .option('--disable', 'refuse the peer until --enable, and keep its keys'),
  ).action(async (id: string, options: DetailOptions & { enable?: true; disable?: true }) => {
    if (Object.keys(options).length === 0) throw new Error('Say what to change. See: handfast peers update --help');
    const { hub, out } = contextOf(program);
    const peer = await hub.peers.update(id, {
      enabled: options.disable ? false : options.enable,
      ...detailsOf(options),
    });
    out.result(peer, () => describe(out, peer));
  });

  subcommand(peers, 'revoke <id>', 'disconnect a peer and block its keys permanently', 'peers revoke orchard').action(
    async (id: string) => {
      const { hub, out } = contextOf(program);
      out.done(await hub.peers.revoke(id), `The peer ${id} is revoked.`);
    },
  );

  subcommand(
    peers,
    'reset <id>',
    "forget a Yonexus client's key and secret, so that it can pair again",
    'peers reset laptop',
  ).action(async (id: string) => {
    const { hub, out } = contextOf(program);
    out.done(await hub.peers.reset(id), `${id} is unpaired, and can pair again.`);
  });

  subcommand(peers, 'remove <id>', 'remove a peer; its events stay in the log', 'peers remove orchard').action(
    async (id: string) => {
      const { hub, out } = contextOf(program);
      await hub.peers.remove(id);
      out.done({ id, removed: true }, `The peer ${id} is removed.`);
    },
  );
}
