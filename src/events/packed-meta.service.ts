import { Injectable } from '@nestjs/common';
import type { StoredEvent } from './event.entity.js';

/** Gives the JSON text of an event's `meta`. */
type Unpack = (packed: string, peerId: string | null) => string;

const MARK = '=';

/** For `NewEvent.meta`. What a protocol has once stored this way, it has to unpack in every later version. */
export const packedMeta = (text: string): string => MARK + text;

/** As JSON, a `meta` can take half the space of a small payload. So a protocol may store its usual one in a short form. */
@Injectable()
export class PackedMetaService {
  private readonly unpackers = new Map<string, Unpack>();

  register(protocol: string, unpack: Unpack): void {
    this.unpackers.set(protocol, unpack);
  }

  jsonOf({ meta, protocol, peerId }: StoredEvent): string {
    if (!meta.startsWith(MARK)) return meta;
    const unpack = this.unpackers.get(protocol);
    if (!unpack) throw new Error(`Nothing unpacks the meta of ${protocol} events.`);
    return unpack(meta.slice(MARK.length), peerId);
  }
}
