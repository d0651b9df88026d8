import { AccessLost } from '../../wire/authority.js';
import type { Cancel } from '../../wire/clock.js';
import { type MessageHandler, type RemotePeer, RequestRefused } from '../message-handler.js';
import { OpsSyncHandler } from '../ops/ops-sync.handler.js';
import { SharingHandler } from '../ops/sharing.handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { AdmitMemberHandler } from '../team/admit-member.handler.js';
import { ChainSyncHandler } from '../team/chain-sync.handler.js';
import { JoinTeamHandler } from '../team/join-team.handler.js';
import { ProposalSyncHandler } from '../team/proposal-sync.handler.js';
import { InvalidBlock } from '../wire/block.js';
import { Malformed } from '../wire/go-json.js';
import { type MessageType, PAYLOADS } from '../wire/messages.js';

// Daemons send these to everyone, about every project, and would show each refusal to their user.
const ANNOUNCEMENTS: MessageType[] = ['ops_head', 'env_updated'];
const MAX_ECHOED_ID = 256;

/** Passes each message of one connection to the handlers for its type. */
export class MessageRouter {
  private readonly messageHandlers: MessageHandler[];
  /** A removed member repeats its `chain_head` every minute. Only the first gets an explicit refusal. */
  private hasRefusedHead = false;

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {
    // The order matters: a joining peer must get its approval before any other message about the team.
    this.messageHandlers = [
      AdmitMemberHandler,
      JoinTeamHandler,
      ChainSyncHandler,
      ProposalSyncHandler,
      OpsSyncHandler,
      SharingHandler,
    ].map((Kind) => new Kind(peer, context));
  }

  startTimers(enqueue: (work: () => Promise<void>) => void): Cancel[] {
    const timers = this.messageHandlers.flatMap((messageHandler) => messageHandler.timers ?? []);
    return timers.map((timer) => {
      // Timer runs must not pile up behind a slow message.
      let isWaiting = false;
      return this.context.clock.every(timer.everySeconds * 1000, () => {
        if (isWaiting) return;
        isWaiting = true;
        enqueue(() => {
          isWaiting = false;
          timer.run();
          return this.catchUp();
        });
      });
    });
  }

  async catchUp(): Promise<void> {
    if (this.peer.peerId !== undefined)
      for (const messageHandler of this.messageHandlers) await messageHandler.catchUp();
  }

  async handle(type: MessageType, text: string): Promise<void> {
    let id = '';
    try {
      const payload = PAYLOADS[type](text);
      const named = payload as { request_id?: string; id?: string };
      id = named.request_id ?? named.id ?? '';
      if (id.length > MAX_ECHOED_ID) throw new Malformed('Its request id is too long.');
      for (const { handlers } of this.messageHandlers) await handlers[type]?.(payload as never);
    } catch (error) {
      if (error instanceof Malformed) return this.peer.warn('malformed', `A ${type} was dropped. ${error.message}`);
      if (error instanceof AccessLost) return this.reject(type, id, error.denial.reason, 'no_access', error.message);
      if (!(error instanceof RequestRefused || error instanceof InvalidBlock)) throw error;
      if (ANNOUNCEMENTS.includes(type)) return;
      if (type === 'chain_head' && this.hasRefusedHead) return;
      if (type === 'chain_head') this.hasRefusedHead = true;
      const code = error instanceof RequestRefused ? error.code : 'invalid_request';
      this.reject(type, id, error instanceof RequestRefused ? code : error.reason, code, error.message);
    }
  }

  private reject(type: MessageType, id: string, reason: string, code: RequestRefused['code'], message: string): void {
    this.peer.warn(reason, `A ${type} was refused. ${message}`);
    this.peer.send('reject', { request_id: id || undefined, reason: message, code });
  }
}
