import { Inject, Injectable } from '@nestjs/common';
import { DatabaseService } from './database.service.js';
import type { HubStateEntity } from './hub-state.entity.js';
import { firstOrThrow, type Queries } from './queries.js';

/** Plain SQL, as maintenance commands use it on a bare connection too. */
@Injectable()
export class HubStateRepository {
  constructor(@Inject(DatabaseService) private readonly database: Queries) {}

  async read(name: string, queries = this.database): Promise<string | undefined> {
    return (await queries.rows<HubStateEntity>('select value from hub_state where name = $1', [name]))[0]?.value;
  }

  async write(name: string, value: string, queries = this.database): Promise<void> {
    await queries.rows(
      'insert into hub_state (name, value) values ($1, $2) on conflict (name) do update set value = $2',
      [name, value],
    );
  }

  /** The stored value, which is `first` unless some replica stored one before. */
  async readOrCreate(name: string, first: string): Promise<string> {
    const statement =
      'insert into hub_state (name, value) values ($1, $2) on conflict (name) do update set value = hub_state.value returning value';
    return firstOrThrow(await this.database.rows<HubStateEntity>(statement, [name, first])).value;
  }
}
