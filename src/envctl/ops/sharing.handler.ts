import { isJsonObject, tryParseJson } from '../../wire/json-text.js';
import { printable } from '../../wire/text.js';
import { type MessageHandler, type RemotePeer, type HandlerMap, RequestRefused } from '../message-handler.js';
import type { EnvctlSessionContext } from '../envctl-session.context.js';
import type { Chain } from '../team/chain.js';
import { maxBytesOf } from '../transport/limits.js';
import { encode, fromHex } from '../wire/go-json.js';
import type { MessageType, Payload } from '../wire/messages.js';
import { sealTo, unseal } from '../wire/sealing.js';
import { timeText } from '../wire/time.js';
import { mayRead, requireReaders } from './access.js';
import type { EnvironmentKey } from './ops.repository.js';

function readVariables(plaintext: string | undefined): Record<string, string> | undefined {
  const content = tryParseJson(plaintext ?? '');
  const variables = isJsonObject(content) && content.version === 1 ? content.variables : undefined;
  return isJsonObject(variables) && Object.values(variables).every((value) => typeof value === 'string')
    ? (variables as Record<string, string>)
    : undefined;
}

/** Whole environments, sealed to the member that asks. This never touches an ops chain. */
export class SharingHandler implements MessageHandler {
  private readonly requested = new Map<string, EnvironmentKey>();

  readonly handlers: HandlerMap = {
    request: (request) => this.share(request),
    offer: async (offer) => {
      const envKey = this.answeredBy(offer);
      if (envKey) await this.note('offer', envKey, offer.var_count);
    },
    payload: (payload) => this.receive(payload),
    reject: async ({ request_id: id, reason }) => {
      if (this.requested.has(id))
        await this.context.peerRequests.finish(id, { error: `The peer refused: ${printable(reason, 300)}` });
    },
  };

  constructor(
    private readonly peer: RemotePeer,
    private readonly context: EnvctlSessionContext,
  ) {}

  async catchUp(): Promise<void> {
    const { peerRequests, identity, governance, teams } = this.context;
    const open = peerRequests.of(this.peer.peerId).filter((request) => request.kind === 'request');
    for (const id of this.requested.keys()) if (!open.some((request) => request.id === id)) this.requested.delete(id);
    for (const { id, team, environment } of open.filter((request) => !this.requested.has(request.id))) {
      const chain = teams.find(team)?.chain;
      this.requested.set(id, { team, environment });
      if (chain && mayRead(chain, this.peer.key, environment))
        this.peer.send('request', {
          id,
          team,
          env: environment,
          from: fromHex(identity.keys.key),
          timestamp: timeText(governance.now),
        });
      else await peerRequests.finish(id, { error: `The peer has no access to ${team}/${environment}.` });
    }
  }

  private authorise({ team, environment }: EnvironmentKey, claimedKey: string): Chain {
    const { chain } = this.context.teams.sharedWith(this.peer.key, team);
    if (claimedKey !== this.peer.key) throw new RequestRefused('invalid_request', 'from has to be your own key.');
    requireReaders(chain, [this.peer.key, this.context.identity.keys.key], environment);
    return chain;
  }

  private async share({ id, team, env, from }: Payload<'request'>): Promise<void> {
    const { variables: store, teams, identity, audit } = this.context;
    const envKey = { team, environment: env };
    const { variables } = await store.read(envKey, this.authorise(envKey, from));
    await teams.refresh();
    // The key on the chain is the one that the team vouches for; the handshake's is only claimed.
    const recipient = this.authorise(envKey, from).members.get(from)?.mlkem_pub ?? Buffer.alloc(0);
    const plaintext = encode({ version: 1, variables });
    if (Buffer.byteLength(plaintext) > maxBytesOf('payload') * 0.7)
      throw new RequestRefused('invalid_request', 'The environment is too large for one payload.');
    let ciphertext: Buffer;
    try {
      ciphertext = sealTo(recipient, plaintext);
    } catch {
      throw new RequestRefused('invalid_request', "Your ML-KEM key on the team's chain is not valid.");
    }
    const answer = { request_id: id, team, env, from: fromHex(identity.keys.key) };
    audit.noted({
      action: 'envctl.share',
      peerId: this.peer.peerId,
      address: this.peer.address,
      detail: `${team}/${env}`,
    });
    this.peer.send('offer', { ...answer, var_count: Object.keys(variables).length });
    this.peer.send('payload', { ...answer, ciphertext });
  }

  private answeredBy({ request_id: id, team, env, from }: Payload<'offer' | 'payload'>): EnvironmentKey | undefined {
    const envKey = this.requested.get(id);
    if (envKey?.team !== team || envKey.environment !== env) return undefined;
    this.authorise(envKey, from);
    return envKey;
  }

  private async receive(payload: Payload<'payload'>): Promise<void> {
    const { request_id: id, ciphertext } = payload;
    const envKey = this.answeredBy(payload);
    if (!envKey) throw new RequestRefused('invalid_request', 'The hub has not asked for this.');
    const variables = readVariables(unseal(this.context.identity.keys.kem.secretKey, ciphertext));
    if (!variables)
      return this.context.peerRequests.finish(id, {
        error: "The peer's payload cannot be opened with the hub's key, or holds no variables.",
      });
    await this.note('payload', envKey, Object.keys(variables).length);
    await this.context.peerRequests.finish(id, { team: envKey.team, variables });
    this.peer.send('ack', { request_id: id });
  }

  private note(type: MessageType, envKey: EnvironmentKey, variables: number): Promise<void> {
    return this.context.changeLog.note(this.peer.publisher(), type, { ...envKey, variables });
  }
}
