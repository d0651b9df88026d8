import { Injectable } from '@nestjs/common';
import { randomUUID } from 'node:crypto';
import { DatabaseService, type DbSession } from '../../database/database.service.js';
import { firstOrThrow, type Queries } from '../../database/queries.js';
import { TeamEntity } from '../entities/team.entity.js';

@Injectable()
export class TeamRepository {
  constructor(private readonly database: DatabaseService) {}

  /** Every team. One whose version is among those given comes without its content. */
  findAll(knownVersions: string[]): Promise<TeamEntity[]> {
    return this.database.rows<TeamEntity>(
      'select name, version, case when version <> all($1) then sealed_team end as "sealedTeam" from envctl_teams where sealed_team is not null',
      [knownVersions],
    );
  }

  /** Locks the team's row until the commit, making an empty one if need be. */
  async lock(transaction: Queries, name: string): Promise<TeamEntity> {
    return firstOrThrow(
      await transaction.rows<TeamEntity>(
        `insert into envctl_teams (name, version) values ($1, $2) on conflict (name) do update set name = $1
       returning name, version, sealed_team as "sealedTeam"`,
        [name, randomUUID()],
      ),
    );
  }

  async update({ manager }: DbSession, name: string, sealedTeam: Buffer): Promise<void> {
    await manager.update(TeamEntity, { name }, { version: randomUUID(), sealedTeam });
  }

  /** Its environments go with it, and their ops are then purged. */
  async delete({ manager }: DbSession, name: string): Promise<void> {
    await manager.delete(TeamEntity, { name });
  }
}
