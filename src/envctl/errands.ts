import { randomUUID } from 'node:crypto';
import { setTimeout as delay } from 'node:timers/promises';
import { Injectable } from '@nestjs/common';
import { IsNull, MoreThan } from 'typeorm';
import { Background } from '../database/background.js';
import { Database } from '../database/database.js';
import { Leases } from '../database/leases.js';
import { Problem } from '../http/problem.js';
import { Vault } from '../keys/vault.js';
import { whyBarred, whyUntrusted } from '../peers/peer.js';
import { Registry } from '../peers/registry.js';
import { Clock } from '../wire/clock.js';
import { Changes } from './changes.js';
import { ENVCTL, EnvctlSettings } from './envctl-settings.js';
import { ErrandEntity } from './envctl.entities.js';

const TOPIC = 'envctl-errands';
const CHECK_INTERVAL_MS = 50;

export type Task = { kind: 'join'; code: string } | { kind: 'request'; team: string; environment: string };
export type Errand = Task & { id: string; peerId: string };
export type Outcome = { error: string } | { team: string; variables?: Record<string, string> };

const purposeOf = (id: string) => `envctl errand ${id}`;

/** Questions for a peer that an operator waits on. They pass through the database, as another replica may hold the link. */
@Injectable()
export class Errands {
  private open: Errand[] = [];

  constructor(
    private readonly database: Database,
    private readonly vault: Vault,
    private readonly registry: Registry,
    private readonly changes: Changes,
    private readonly settings: EnvctlSettings,
    private readonly background: Background,
    private readonly clock: Clock,
    leases: Leases,
  ) {
    leases.prune('envctl_errands', 'expires_at < $1', () => [clock.date(-60_000)]);
    changes.follow(TOPIC, async () => {
      const before = this.open;
      const rows = await database.session(({ manager }) =>
        manager.findBy(ErrandEntity, { sealedOutcome: IsNull(), expiresAt: MoreThan(clock.date()) }),
      );
      this.open = rows.map(({ id, peerId, sealedTask }) => ({
        ...(JSON.parse(vault.open(sealedTask, purposeOf(id))) as Task),
        id,
        peerId,
      }));
      return rows.some(({ id }) => !before.some((errand) => errand.id === id));
    });
  }

  of(peerId: string | undefined): Errand[] {
    return this.open.filter((errand) => errand.peerId === peerId);
  }

  async run(peerId: string, task: Task, onSilence: string): Promise<Exclude<Outcome, { error: string }>> {
    const peer = await this.registry.require(ENVCTL, peerId);
    const denial = whyBarred(peer) ?? whyUntrusted(peer);
    if (denial) throw new Problem(409, denial.reason, denial.detail);
    const [id, { waitSeconds }] = [randomUUID(), this.settings];
    const expiresAt = this.clock.date(waitSeconds * 1000);
    await this.database.rows('insert into envctl_errands values ($1, $2, $3, $4)', [
      id,
      peerId,
      expiresAt,
      this.vault.seal(JSON.stringify(task), purposeOf(id)),
    ]);
    await this.changes.raise(TOPIC);
    for (; this.clock.date() < expiresAt && !this.background.stopping.aborted; await delay(CHECK_INTERVAL_MS)) {
      const [done] = await this.database.rows<{ sealed_outcome: Buffer }>(
        'delete from envctl_errands where id = $1 and sealed_outcome is not null returning sealed_outcome',
        [id],
      );
      if (!done) continue;
      const outcome = JSON.parse(this.vault.open(done.sealed_outcome, purposeOf(id))) as Outcome;
      if ('error' in outcome) throw new Problem(409, 'peer_refused', outcome.error);
      return outcome;
    }
    throw new Problem(504, 'peer_silent', `${peerId} gave no answer within ${waitSeconds} s. ${onSilence}`);
  }

  async finish(id: string, outcome: Outcome): Promise<void> {
    await this.database.rows('update envctl_errands set sealed_outcome = $2 where id = $1', [
      id,
      this.vault.seal(JSON.stringify(outcome), purposeOf(id)),
    ]);
    await this.changes.raise(TOPIC);
  }
}
