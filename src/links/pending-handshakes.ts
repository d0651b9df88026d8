import type { Denial } from '../wire/authority.js';
import { Tally } from '../wire/collections.js';

/** Connections that have yet to authenticate, capped for each address. */
export class PendingHandshakes<Stranger> {
  readonly strangers = new Set<Stranger>();
  private readonly byAddress = new Tally();

  constructor(private readonly capPerAddress: number) {}

  /** Returns a function that ends the pending handshake, or the reason why the connection is refused. */
  enter(stranger: Stranger, address: string): (() => void) | Denial {
    if (this.byAddress.of(address) >= this.capPerAddress) {
      return {
        reason: 'too_many_sockets',
        detail: `${this.capPerAddress} sockets from this address have yet to authenticate.`,
      };
    }
    const uncount = this.byAddress.add(address);
    this.strangers.add(stranger);
    return () => {
      uncount();
      this.strangers.delete(stranger);
    };
  }
}
