import { Injectable } from '@nestjs/common';
import { Background } from '../database/background.js';
import { Database } from '../database/database.js';
import { type Lease, Leases } from '../database/leases.js';
import { WriteBehind } from '../database/write-behind.js';
import { Vault } from '../keys/vault.js';
import { FREEQ } from './freeq-settings.js';
import { ChannelEntity } from './freeq.entities.js';
import { ChannelRules } from './wire/channel-rules.js';
import type { Channel } from './wire/channel.js';

const PURPOSE = 'freeq channel';

/** Channel state lives on the replica that holds the links, and is copied to the database for restarts and for other replicas. */
@Injectable()
export class Channels {
  private readonly changes: WriteBehind<{ channel: Channel; lease: Lease }>;

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    background: Background,
    leases: Leases,
  ) {
    this.changes = new WriteBehind(
      background,
      'Storing Freeq channels',
      (_, later) => later,
      async (changes) => {
        const [{ lease } = {}] = changes.slice(-1);
        // What is left over from a spell that has ended is out of date.
        if (!lease || (lease !== leases.held(FREEQ) && !background.stopping.aborted)) return;
        const channels = changes.filter((change) => change.lease === lease).map(({ channel }) => channel);
        await lease.transaction((transaction) =>
          transaction.rows(
            'insert into freeq_channels select * from unnest($1::text[], $2::bytea[]) on conflict (name) do update set sealed_state = excluded.sealed_state',
            [channels.map(({ name }) => name), channels.map((channel) => vault.seal(JSON.stringify(channel), PURPOSE))],
          ),
        );
      },
    );
  }

  /** Peers' members went with their links, and come back with each peer's sync. */
  async takeOver(lease: Lease): Promise<ChannelRules> {
    const rules = new ChannelRules(await this.list(), (channel) => this.changes.add(channel.name, { channel, lease }));
    rules.removeWhere(({ peerId }) => peerId !== null);
    return rules;
  }

  async list(afterName?: string, limit?: number): Promise<Channel[]> {
    await this.changes.flush();
    const rows = await this.database.rows<ChannelEntity>(
      `select sealed_state as "sealedState" from freeq_channels where name > $1 or $1 is null order by name limit $2`,
      [afterName, limit],
    );
    return rows.map(({ sealedState }) => JSON.parse(this.vault.open(sealedState, PURPOSE)) as Channel);
  }
}
