import { SHUTDOWN } from '../links/link.js';
import { PendingHandshakes } from '../links/pending-handshakes.js';
import { PANIC } from '../peers/panic.service.js';
import { finishesWithin } from '../wire/async.js';
import type { Denial } from '../wire/authority.js';
import { messageOf } from '../wire/errors.js';
import type { FreeqPeer } from './freeq-peer.js';
import type { IncomingConnection, QuicEndpoint, QuicLink } from './iroh.js';
import type { FreeqSessionContext, EndpointState } from './freeq-session.context.js';
import { FreeqSession } from './freeq-session.js';

const MAX_STRANGERS_PER_ADDRESS = 64;

/** Accepts and dials the connections of one bound endpoint, and owns their sessions. */
export class ConnectionManager {
  private readonly sessions = new Set<FreeqSession>();
  private readonly pendingHandshakes = new PendingHandshakes<IncomingConnection>(MAX_STRANGERS_PER_ADDRESS);
  private isClosed = false;

  constructor(
    readonly endpoint: QuicEndpoint,
    readonly endpointState: EndpointState,
    private readonly context: FreeqSessionContext,
    private readonly linkEnded: (peerId: string) => void,
  ) {
    this.acceptConnections().catch((error: unknown) =>
      context.log.error('Freeq stopped accepting connections.', error),
    );
  }

  /** Resolves with why no link came up, if none did. */
  async dial(peer: FreeqPeer, endpointId: string): Promise<string | undefined> {
    let quic: QuicLink;
    try {
      quic = await this.endpoint.dial(endpointId, peer.settings.address);
    } catch (error) {
      return messageOf(error).split('\n')[0];
    }
    const session = await this.admit(quic);
    if (!session) return 'its key is no longer admitted';
    return (await session.up) ? undefined : (await session.ended).detail.replace(/\.$/, '');
  }

  /** Tells every linked peer of the new key, under the old one. */
  async announceRotation(newId: string): Promise<void> {
    const line = this.endpointState.signer.rotationTo(newId, this.context.clock.seconds());
    await finishesWithin(
      3000,
      Promise.all([...this.sessions].flatMap(({ connection }) => connection?.writer.write(line) ?? [])),
    );
  }

  checkDid(did: string): void {
    for (const session of this.sessions) if (session.peer.settings.did === did) void session.checkDid();
  }

  async close(why = SHUTDOWN): Promise<void> {
    this.isClosed = true;
    await finishesWithin(2500, Promise.all([...this.sessions].map((session) => session.close(why))));
    await this.endpoint.close();
  }

  private async acceptConnections(): Promise<void> {
    let isAccepting = true;
    while (isAccepting && !this.isClosed) isAccepting = await this.acceptNext();
  }

  /** Does not wait for the handshake, so a slow one delays no other. Returns false once the endpoint is closed. */
  private async acceptNext(): Promise<boolean> {
    const caller = await this.endpoint.nextCaller();
    if (!caller) return false;
    const entry = this.pendingHandshakes.enter(caller, caller.address);
    if (typeof entry !== 'function') {
      this.context.audit.refused({ action: 'freeq.link', ...entry, address: caller.address });
      caller.refuse();
      return true;
    }
    void caller
      .accept()
      .then(
        async (quic) => (await this.admit(quic))?.up,
        () => undefined,
      )
      .finally(entry);
    return true;
  }

  /** An unlisted key is closed with code 1 before any line, and told nothing. */
  private async admit(quic: QuicLink): Promise<FreeqSession | undefined> {
    const { allowlist, panic, audit } = this.context;
    const unavailable = (error: unknown): Denial => ({ reason: 'database_unavailable', detail: messageOf(error) });
    const verdict = panic.active ? PANIC : await allowlist.identify(quic.remoteId).catch(unavailable);
    if (this.isClosed || !('peer' in verdict)) {
      if ('reason' in verdict) audit.refused({ action: 'freeq.link', ...verdict, address: quic.address });
      quic.close(1, 'not authorized');
      return undefined;
    }
    const session = new FreeqSession(quic, verdict.peer, this.endpointState, this.context);
    this.sessions.add(session);
    void session.run().then(() => {
      this.sessions.delete(session);
      if (session.connection) this.linkEnded(verdict.peer.id);
    });
    return session;
  }
}
