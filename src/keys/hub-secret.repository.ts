import { Inject, Injectable } from '@nestjs/common';
import { DatabaseService } from '../database/database.service.js';
import { firstOrThrow, type Queries } from '../database/queries.js';
import type { HubSecretEntity } from './hub-secret.entity.js';

/** The hub's own sealed secrets. Plain SQL, as maintenance commands use it on a bare connection too. */
@Injectable()
export class HubSecretRepository {
  constructor(@Inject(DatabaseService) private readonly database: Queries) {}

  /** They come from one snapshot. */
  find(names: string[]): Promise<HubSecretEntity[]> {
    return this.database.rows<HubSecretEntity>('select name, sealed from hub_secrets where name = any($1)', [names]);
  }

  /** Stores a secret unless some replica has done so before, and returns the one that stands. */
  async storeOnce(name: string, sealed: Buffer): Promise<Buffer> {
    const statement =
      'insert into hub_secrets (name, sealed) values ($1, $2) on conflict (name) do update set sealed = hub_secrets.sealed returning sealed';
    return firstOrThrow(await this.database.rows<HubSecretEntity>(statement, [name, sealed])).sealed;
  }

  async save(name: string, sealed: Buffer, queries = this.database): Promise<void> {
    await queries.rows(
      'insert into hub_secrets (name, sealed) values ($1, $2) on conflict (name) do update set sealed = $2',
      [name, sealed],
    );
  }

  async delete(transaction: Queries, name: string): Promise<void> {
    await transaction.rows('delete from hub_secrets where name = $1', [name]);
  }
}
