import { isName, printable, quote } from '../../wire/text.js';
import type { MessageHandler, RemotePeer, HandlerMap } from '../message-handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import { InvalidBlock } from '../wire/block.js';
import { fromHex } from '../wire/go-json.js';
import { pubkeyHashOf } from '../wire/keys.js';
import type { MessageType, Payload } from '../wire/messages.js';
import { Chain } from './chain.js';
import { Team } from './team.js';

interface Attempt {
  code: string;
  /** The team that the peer has sent. It is stored only once the hub is a member of it. */
  offered?: Team;
}

function refusalOf(reason: string): string {
  const refusal = `The peer refused: ${printable(reason, 300)}`;
  if (!reason.includes('approval required')) return refusal;
  return `${refusal}. A daemon can admit only a team's second member. Have all other members run envctl project leave, join again, and then invite them back from the hub.`;
}

/** Joins a peer's team. Responses that match no request of the hub's are ignored. */
export class JoinTeamHandler implements MessageHandler {
  private readonly attempts = new Map<string, Attempt>();

  readonly handlers: HandlerMap = {
    chain_response: (response) => this.answered(response.request_id, (attempt) => this.takeChain(attempt, response)),
    join_approved: ({ request_id: id, block }) =>
      this.answered(id, async ({ offered, code }) => {
        if (!offered) return;
        if (block.index > offered.chain.blocks.length) return this.askForChain(id, code);
        offered.append(block);
        await this.store(id, offered, 'join_approved');
      }),
    reject: ({ request_id: id, reason }) => this.answered(id, () => this.fail(id, refusalOf(reason))),
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {}

  catchUp(): void {
    const peerRequests = this.context.peerRequests.of(this.peer.peerId);
    for (const id of this.attempts.keys())
      if (!peerRequests.some((request) => request.id === id)) this.attempts.delete(id);
    for (const request of peerRequests)
      if (request.kind === 'join' && !this.attempts.has(request.id)) this.askForChain(request.id, request.code);
  }

  private askForChain(id: string, code: string): void {
    this.attempts.set(id, { code });
    this.peer.send('chain_request', {
      request_id: id,
      invite_code: code,
      pubkey_hash: pubkeyHashOf(this.context.identity.keys.key),
    });
  }

  private async answered(id: string, proceed: (attempt: Attempt) => Promise<void>): Promise<void> {
    const attempt = this.attempts.get(id);
    try {
      if (attempt) await proceed(attempt);
    } catch (error) {
      if (!(error instanceof InvalidBlock)) throw error;
      await this.fail(id, `The peer's chain cannot be used. ${error.message}`);
    }
  }

  private async takeChain(
    attempt: Attempt,
    { request_id: id, team: name, found, blocks }: Payload<'chain_response'>,
  ): Promise<void> {
    const { keys, name: ownName } = this.context.identity;
    if (!found)
      return this.fail(
        id,
        `The peer has no live invite with this code for the hub's key. A daemon's invite takes the public key, not its hash: --pubkey ${keys.key}`,
      );
    const offered = new Team(name);
    for (const block of blocks) offered.append(block);
    if (!isName(name) || name !== offered.chain.policy.team_name)
      throw new InvalidBlock('team_name', `It is not that of a team ${quote(name)}.`);
    if (!offered.chain.members.has(this.peer.key))
      throw new InvalidBlock('not_member', 'The peer is not a member of it.');
    this.refuseConflictingChain(this.context.teams.find(name), offered);
    if (offered.chain.members.has(keys.key)) return this.store(id, offered, 'chain_response');
    attempt.offered = offered;
    this.peer.send('join_request', {
      request_id: id,
      team: name,
      invite_code: attempt.code,
      name: ownName,
      signing_pub: fromHex(keys.key),
      mlkem_pub: keys.kem.publicKey,
    });
  }

  private refuseConflictingChain(held: Team | undefined, { name, chain }: Team): void {
    if (held?.chain.blocks.slice(0, chain.blocks.length).some((block) => !chain.holds(block)))
      throw new InvalidBlock('team_exists', `The hub holds another chain under the name ${quote(name)}.`);
  }

  private async store(id: string, offered: Team, type: MessageType): Promise<void> {
    const { teams, identity, peerRequests } = this.context;
    if (!offered.chain.members.has(identity.keys.key))
      throw new InvalidBlock('not_added', 'Its block does not add the hub.');
    await teams.change(offered.name, { peer: this.peer.publisher(), type }, (team) => {
      this.refuseConflictingChain(team, offered);
      if (offered.chain.blocks.length > team.chain.blocks.length) {
        team.chain = new Chain(offered.chain.blocks);
        team.proposals = [];
      }
    });
    await peerRequests.finish(id, { team: offered.name });
    this.attempts.delete(id);
  }

  private async fail(id: string, error: string): Promise<void> {
    await this.context.peerRequests.finish(id, { error });
    this.attempts.delete(id);
  }
}
