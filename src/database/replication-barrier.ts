import { firstOrThrow, type Queries } from './queries.js';

// Only a commit that has written something waits for the standby, and it then waits for all that came before it.
// As it is always the same row, barriers that wait behind one another time out, and leave no server process behind.
const BARRIER = `
  insert into hub_state (name, value) select 'replication-barrier', '' where current_setting('synchronous_standby_names') <> ''
  on conflict (name) do update set value = '' returning name`;

/** Empty where commits wait for none. */
export const synchronousStandbys = async (queries: Queries): Promise<string> =>
  firstOrThrow(await queries.rows<{ names: string }>(`select current_setting('synchronous_standby_names') as names`))
    .names;

/**
 * A commit that the synchronous standby has not confirmed still becomes visible if its wait is cancelled or the primary
 * restarts. Its sender then tries again, and would be told that it is stored, though a promotion can still lose it.
 * So after any sign of that, the standby has to confirm one more commit before anything is read.
 */
export class ReplicationBarrier {
  /** As of the last barrier. */
  isSynchronous = true;
  private requested = 0;
  private confirmed = 0;

  get isDue(): boolean {
    return this.confirmed < this.requested;
  }

  requireConfirmation(): void {
    this.requested++;
  }

  async waitForStandby(queries: Queries): Promise<void> {
    const { requested } = this;
    this.isSynchronous = (await queries.rows(BARRIER)).length > 0;
    this.confirmed = Math.max(this.confirmed, requested);
  }
}
