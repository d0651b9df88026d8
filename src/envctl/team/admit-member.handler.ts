import { isName } from '../../wire/text.js';
import { type MessageHandler, type RemotePeer, type HandlerMap, RequestRefused } from '../message-handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { KEM_KEY_BYTES, pubkeyHashOf } from '../wire/keys.js';
import type { Payload } from '../wire/messages.js';
import { member } from './actions.js';
import { normalCode, redeemable } from './invites.js';
import type { Team } from './team.js';

const NO_INVITE = 'There is no live invite with this code for your key.';

/** Answers a peer that asks to join one of the hub's teams. */
export class AdmitMemberHandler implements MessageHandler {
  /** Join requests that wait for their block, by team. */
  private readonly waiting = new Map<string, string>();

  readonly handlers: HandlerMap = {
    chain_request: ({ request_id, invite_code: code, pubkey_hash: claimed }) => {
      const isOwnKey = this.peer.peerId !== undefined && claimed.toLowerCase() === pubkeyHashOf(this.peer.key);
      const team = isOwnKey ? this.context.teams.all().find((each) => this.isInvited(each, code)) : undefined;
      if (team)
        return this.peer.send('chain_response', { request_id, team: team.name, found: true, blocks: team.jsonOf(0) });
      this.peer.warn('no_invite', 'It asked for a chain with a code that no live invite has for its key.');
      this.peer.send('chain_response', { request_id, team: '', found: false, error: NO_INVITE });
    },
    join_request: (request) => this.admit(request),
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {}

  catchUp(): void {
    for (const [name, request_id] of this.waiting) {
      const team = this.context.teams.find(name);
      const added =
        team?.chain.members.has(this.peer.key) &&
        team.chain.historyOf(this.peer.key).findLast(({ block }) => block.action === 'add_member');
      if (!added && team && this.isProposed(team)) continue;
      this.waiting.delete(name);
      if (added) this.peer.send('join_approved', { request_id, team: name, block: added.block.json });
      else
        this.peer.send('reject', {
          request_id,
          reason: 'The team changed before your joining was approved. Try again.',
        });
    }
  }

  /** A member's used code still counts, so that a peer admitted after its request timed out can ask again. */
  private isInvited({ chain }: Team, code: string): boolean {
    const usedCode = chain.members.get(this.peer.key)?.invite_code;
    if (usedCode && normalCode(usedCode) === normalCode(code)) return true;
    return typeof redeemable(chain, code, this.peer.key, this.context.governance.now) !== 'string';
  }

  private isProposed({ proposals }: Team): boolean {
    return proposals.some(
      ({ block, denied }) =>
        !denied && block.action === 'add_member' && member(block.subject).signing_pub === this.peer.key,
    );
  }

  private async admit({
    request_id,
    team: teamName,
    invite_code: code,
    name,
    signing_pub,
    mlkem_pub,
  }: Payload<'join_request'>): Promise<void> {
    const { teams, governance } = this.context;
    const held = teams.find(teamName);
    if (!held || signing_pub !== this.peer.key || !this.isInvited(held, code))
      throw new RequestRefused('not_member', NO_INVITE);
    if (!isName(name) || mlkem_pub.length !== KEM_KEY_BYTES)
      throw new RequestRefused('invalid_request', 'A member needs a name and an ML-KEM-768 key.');
    await teams.change(teamName, { peer: this.peer.publisher(), type: 'join_request' }, (team) => {
      if (team.chain.members.has(signing_pub) || this.isProposed(team)) return;
      const invite = redeemable(team.chain, code, signing_pub, governance.now);
      if (typeof invite === 'string') throw new RequestRefused('not_member', NO_INVITE);
      const { role, environments } = invite;
      governance.admit(team, { name, mlkem_pub, signing_pub, role, environments, invite_code: normalCode(code) });
    });
    this.waiting.set(teamName, request_id);
    this.catchUp();
  }
}
