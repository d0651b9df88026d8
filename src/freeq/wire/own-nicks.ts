import { LRUCache } from 'lru-cache';
import { maxEntries } from '../../wire/lru.js';

export interface NickIdentity {
  did: string | null;
  handle: string | null;
  actorClass: string | null;
}

export const identityIn = ({ did, handle, actorClass }: Partial<NickIdentity> = {}): NickIdentity => ({
  did: did ?? null,
  handle: handle ?? null,
  actorClass: actorClass ?? null,
});

/** Who each of the hub's nicks last joined as. It outlasts a part or a kick. Past the limit, the least used is forgotten. */
export class OwnNicks {
  private readonly identities: LRUCache<string, NickIdentity>;

  constructor(
    stored: ({ nick: string } & NickIdentity)[],
    max: number,
    private readonly changed: (nick: string, identity: NickIdentity | undefined) => void,
  ) {
    this.identities = new LRUCache({
      ...maxEntries(max),
      noDisposeOnSet: true,
      dispose: (_, nick) => changed(nick, undefined),
    });
    for (const row of stored) this.identities.set(row.nick, identityIn(row));
  }

  identityOf(nick: string): NickIdentity | undefined {
    return this.identities.get(nick.toLowerCase());
  }

  remember(nick: string, identity: NickIdentity): void {
    if (Object.values(identity).every((value) => value === null)) return this.forget(nick);
    this.identities.set(nick.toLowerCase(), identity);
    this.changed(nick.toLowerCase(), identity);
  }

  forget(nick: string): void {
    this.identities.delete(nick.toLowerCase());
  }
}
