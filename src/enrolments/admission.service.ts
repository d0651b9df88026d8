import { Injectable } from '@nestjs/common';
import { AuditService } from '../audit/audit.service.js';
import { HubClock } from '../config/hub-clock.js';
import { HubSettings } from '../config/hub.settings.js';
import type { DbSession } from '../database/database.service.js';
import { firstOrThrow } from '../database/queries.js';
import { GroupCommitQueue } from '../events/group-commit-queue.js';
import { Problem } from '../http/problem.js';
import { MetricsService } from '../observability/metrics.service.js';
import { PeerRegistryService } from '../peers/peer-registry.service.js';
import { isNewPeerId, NEW_PEER_ID_RULE } from '../peers/peers.dto.js';
import { PeersService } from '../peers/peers.service.js';
import type { KeySecret } from '../wire/api.js';
import { RateWindow } from '../wire/rates.js';
import { quote } from '../wire/text.js';
import type { EnrolmentEntity } from './enrolment.entity.js';
import { EnrolmentRepository } from './enrolment.repository.js';
import { EnrolmentsService } from './enrolments.service.js';

const MAX_ENROLMENTS_IN_A_COMMIT = 32;
const MAX_WAITING = 1000;

/** A peer that asks to be admitted. Its protocol says which credentials it gets. */
export interface Applicant<Credentials> {
  protocol: string;
  key: string;
  id: string;
  address: string;
  /** Runs in the transaction that adds the peer. `sharedKey` is there if the protocol has one. */
  grant(transaction: DbSession, sharedKey: KeySecret | undefined): Promise<Credentials>;
  /** For a peer that this same key has admitted before: its credentials once more, if it may not have got them. */
  repeat?(transaction: DbSession): Promise<Credentials | undefined>;
}

interface Application {
  applicant: Applicant<unknown>;
  enrolmentId: number;
}

const badKey = (code: string, what: string) =>
  new Problem(401, code, `The enrolment key ${what}. An admin can make a new one with: handfast enrolments create`);

/** Admits peers that show an enrolment key. Those that come together share a commit, and so one database connection. */
@Injectable()
export class AdmissionService {
  private readonly queue = new GroupCommitQueue<Application, unknown>(
    (group) => this.peers.change((transaction) => this.admitAll(transaction, group)),
    { maxGroupSize: MAX_ENROLMENTS_IN_A_COMMIT },
  );
  private readonly failures: RateWindow;
  private readonly admitted;
  private waiting = 0;

  constructor(
    private readonly registry: PeerRegistryService,
    private readonly enrolments: EnrolmentsService,
    private readonly repository: EnrolmentRepository,
    private readonly peers: PeersService,
    private readonly audit: AuditService,
    settings: HubSettings,
    clock: HubClock,
    metrics: MetricsService,
  ) {
    this.failures = new RateWindow(clock, settings.authFailuresPerMinute, 60_000);
    this.admitted = metrics.counter('enrolments', 'Enrolments that this replica has granted.', ['protocol']);
  }

  /** Throws a `Problem`, and changes nothing, unless the peer is admitted. */
  async admit<Credentials>(applicant: Applicant<Credentials>): Promise<Credentials> {
    const { protocol, id, key, address } = applicant;
    const enrolment = await this.requireKey(protocol, key, address);
    try {
      // A spent key gets no place in the queue, unless it has admitted this very peer.
      const spent = this.whySpent(enrolment);
      const known = spent && applicant.repeat && (await this.registry.lookUp(() => this.registry.get(id)));
      if (spent && known?.enrolmentId !== enrolment.id) throw spent;
      const outcome = await this.submit({ applicant, enrolmentId: enrolment.id });
      if (outcome instanceof Problem) throw outcome;
      this.admitted.inc({ protocol });
      return outcome as Credentials;
    } catch (error) {
      if (error instanceof Problem)
        this.refused(protocol, address, error, `${quote(id)} came with the enrolment key ${enrolment.id}. `);
      throw error;
    }
  }

  /** A key cannot be guessed, so a valid one bypasses the throttle, and one broken device does not lock out its neighbours. */
  async requireKey(protocol: string, key: string, address: string): Promise<EnrolmentEntity> {
    const enrolment = await this.enrolments.find(key);
    if (enrolment && !enrolment.withdrawnAt && enrolment.protocol === protocol) return enrolment;
    const what =
      enrolment && !enrolment.withdrawnAt ? `is for ${enrolment.protocol} peers` : 'is unknown or was withdrawn';
    const retryAfterSeconds = Math.ceil(this.failures.blockedForMs(address) / 1000);
    this.failures.count(address);
    const problem =
      retryAfterSeconds > 0
        ? new Problem(
            429,
            'too_many_failures',
            `Too many wrong enrolment keys came from this address. Try again in ${retryAfterSeconds} s.`,
            { retryAfterSeconds },
          )
        : badKey('enrolment_key_invalid', what);
    this.refused(protocol, address, problem);
    throw problem;
  }

  private whySpent(enrolment: EnrolmentEntity): Problem | undefined {
    const state = this.enrolments.stateOf(enrolment);
    return state === 'active'
      ? undefined
      : badKey(`enrolment_key_${state}`, state === 'expired' ? 'has expired' : 'has no uses left');
  }

  private async submit(application: Application): Promise<unknown> {
    if (this.waiting >= MAX_WAITING)
      throw new Problem(429, 'too_many_enrolments', 'Many peers are enrolling at once. Try again shortly.', {
        retryAfterSeconds: 5,
      });
    this.waiting++;
    return this.queue.submit(application, { bytes: 0 }).finally(() => this.waiting--);
  }

  private async admitAll(transaction: DbSession, group: Application[]): Promise<unknown[]> {
    const locked = await this.repository.lock(transaction, [...new Set(group.map(({ enrolmentId }) => enrolmentId))]);
    const outcomes: unknown[] = [];
    for (const { applicant, enrolmentId } of group)
      outcomes.push(
        await this.admitOne(transaction, firstOrThrow(locked.filter(({ id }) => id === enrolmentId)), applicant),
      );
    for (const { id, used } of locked) await this.repository.update(transaction, id, { used });
    return outcomes;
  }

  /** A refusal is returned, so that the others of its group go on. */
  private async admitOne(
    transaction: DbSession,
    enrolment: EnrolmentEntity,
    applicant: Applicant<unknown>,
  ): Promise<unknown> {
    const { id, address } = applicant;
    const { protocol, idPrefix, tags, trust, announcePresence } = enrolment;
    if (enrolment.withdrawnAt) return badKey('enrolment_key_invalid', 'is unknown or was withdrawn');
    if (!isNewPeerId(id)) return Problem.invalid({ field: 'id', message: `must be ${NEW_PEER_ID_RULE}` });
    const existing = await this.peers.lockIfThere(transaction, id);
    const mayRepeat = existing?.enrolmentId === enrolment.id && existing.enabled && !existing.revokedAt;
    const repeated = mayRepeat ? await applicant.repeat?.(transaction) : undefined;
    if (repeated !== undefined) return repeated;

    const spent = this.whySpent(enrolment);
    if (spent) return spent;
    if (!id.startsWith(idPrefix))
      return new Problem(
        403,
        'id_not_allowed',
        `This enrolment key admits only ids that start with ${idPrefix}. Choose such an id.`,
      );
    if (existing)
      return Problem.conflict(
        'peer_exists',
        'id',
        `is taken, and an enrolment key never takes over a peer; choose another id, or have an admin remove ${id}`,
      );

    const peer = { id, protocol, tags, trust, announcePresence, settings: this.enrolments.settingsOf(enrolment) };
    const sharedKey = await this.peers.add(
      transaction,
      { name: `enrolment key ${enrolment.id}`, address },
      peer,
      enrolment.id,
    );
    enrolment.used++;
    return applicant.grant(transaction, sharedKey);
  }

  private refused(protocol: string, address: string, { code, message }: Problem, context = ''): void {
    this.audit.refused({ action: `${protocol}.enrol`, reason: code, detail: context + message, address });
  }
}
