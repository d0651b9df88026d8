import { randomBytes, randomInt } from 'node:crypto';
import type { HubSettings } from '../config/hub.settings.js';
import { HubStateRepository } from './hub-state.repository.js';
import { firstOrThrow, type Queries } from './queries.js';
import { isKnown, type Timeline } from './timeline.js';

const newLogId = () => randomBytes(6).toString('hex');

/** The last seq that this log shares with each log that came before it. */
type EarlierLogs = Record<string, number | undefined>;
/** The logs in which the events up to each seq were first committed, oldest first. */
type FirstLogs = [logId: string, throughSeq: number][];

interface History {
  earlierLogs: EarlierLogs;
  firstLogs: FirstLogs;
  /** The earlier logs that only promotions separate from this one. */
  promotedLogs: string[];
}

async function historyOf(state: HubStateRepository): Promise<History> {
  return {
    earlierLogs: JSON.parse((await state.read('earlier-logs')) ?? '{}') as EarlierLogs,
    firstLogs: JSON.parse((await state.read('first-logs')) ?? '[]') as FirstLogs,
    promotedLogs: JSON.parse((await state.read('promoted-logs')) ?? '[]') as string[],
  };
}

/** After a restore or a promotion, lost sequence numbers are reused. A new log id keeps old cursors from matching new events. */
export async function beginNewLog(queries: Queries, cause: 'restore' | 'promotion'): Promise<number> {
  const state = new HubStateRepository(queries);
  const { last_seq: lastSeq } = firstOrThrow(
    await queries.rows<{ last_seq: number }>(
      'update log_head set access_version = gen_random_uuid() returning last_seq',
    ),
  );
  const logId = await state.readOrCreate('log-id', newLogId());
  const { earlierLogs, firstLogs, promotedLogs } = await historyOf(state);
  await state.write('earlier-logs', JSON.stringify({ ...earlierLogs, [logId]: lastSeq }));
  await state.write('first-logs', JSON.stringify([...firstLogs, [logId, lastSeq]]));
  await state.write('promoted-logs', JSON.stringify(cause === 'promotion' ? [...promotedLogs, logId] : []));
  await state.write('log-id', newLogId());
  // A backup has the timeline of the server that it was taken from.
  await queries.rows(`delete from hub_state where name = 'timeline'`);
  // Receipts hold this counter. The receipt of a claim that was lost must not settle a new claim.
  await queries.rows('update consumers set counter = counter + $1', [randomInt(2 ** 32, 2 ** 33)]);
  return lastSeq;
}

/**
 * The first replica to start on a new timeline begins a new log, before anything is appended there. Nobody can tell
 * whether the promotion lost events. If it lost none, no cursor lies beyond the fork, and all keep working.
 */
export async function followTimeline(queries: Queries, timeline: Timeline): Promise<void> {
  const state = new HubStateRepository(queries);
  const current = `${timeline.system}/${timeline.number}`;
  if (!isKnown(timeline) || (await state.read('timeline')) === current) return;
  await queries.rows('begin; select from log_head for update');
  const stored = await state.read('timeline');
  if (stored !== undefined && stored !== current) {
    const lastSeq = await beginNewLog(queries, 'promotion');
    await queries.rows(
      `insert into audit (at, last_at, count, action, outcome, actor, detail) values (now(), now(), 1, 'database.promotion', 'ok', 'hub', $1)`,
      [`The database has a new primary, on timeline ${timeline.number}. It took over after event ${lastSeq}.`],
    );
  }
  await state.write('timeline', current);
  await queries.rows('commit');
}

export class HubIdentity {
  private constructor(
    readonly nodeId: string,
    /** Names this database in cursors. */
    readonly logId: string,
    private readonly history: History,
  ) {}

  static async load(state: HubStateRepository, settings: HubSettings): Promise<HubIdentity> {
    const nodeId =
      settings.nodeId ?? (await state.readOrCreate('node-id', `handfast-${randomBytes(4).toString('hex')}`));
    return new HubIdentity(nodeId, await state.readOrCreate('log-id', newLogId()), await historyOf(state));
  }

  /** The last seq that the named log shares with this one. Undefined for a log that is no part of its history. */
  sharedThrough(logId: string): number | undefined {
    return logId === this.logId ? Infinity : this.history.earlierLogs[logId];
  }

  /** Like `sharedThrough`, but no restore may lie between the two. */
  continuedThrough(logId: string): number | undefined {
    return logId === this.logId || this.history.promotedLogs.includes(logId) ? this.sharedThrough(logId) : undefined;
  }

  /** A name for an event that no restore or promotion changes, and that no other event ever gets. */
  lastingIdOf(seq: number): string {
    return `${this.history.firstLogs.find(([, throughSeq]) => seq <= throughSeq)?.[0] ?? this.logId}-${seq}`;
  }
}
