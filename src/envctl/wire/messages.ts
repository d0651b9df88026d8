import { APPROVAL_FIELDS, block, type Block } from './block.js';
import { bytes, count, flag, hex, int64, list, raw, type Reader, string, struct } from './go-json.js';
import { operation } from './operation.js';

/** A daemon announces a commit with one block where a list belongs. */
const blocks: Reader<Block[]> = (text) => (text.startsWith('{') ? [block(text)] : list(block)(text));

const ENVIRONMENT = { project: string, environment: string };
// `yields_from` and the handshake's `handfast` pass between hubs. Daemons ignore members that they do not know.
const operations = struct({
  request_id: string,
  ...ENVIRONMENT,
  operations: list(operation),
  yields_from: (text) => (text === 'null' ? undefined : count(text)),
});

export const PAYLOADS = {
  handshake: struct({
    version: string,
    min_version: string,
    pubkey: hex,
    mlkem_pub: bytes,
    name: string,
    teams: list(string),
    handfast: flag,
  }),
  ping: raw,
  pong: raw,
  ack: struct({ request_id: string }),
  reject: struct({ request_id: string, reason: string, code: string }),
  chain_head: struct({ team: string, index: count, hash: hex }),
  get_blocks: struct({ team: string, start_index: count, max_blocks: int64, for_conflict: flag }),
  blocks: struct({ team: string, blocks, for_conflict: flag }),
  proposal: struct({ team: string, block }),
  approval: struct({ team: string, block_hash: hex, ...APPROVAL_FIELDS }),
  request: struct({ id: string, team: string, env: string, from: hex }),
  offer: struct({ request_id: string, team: string, env: string, from: hex, var_count: count }),
  payload: struct({ request_id: string, team: string, env: string, from: hex, ciphertext: bytes }),
  env_updated: struct({ team: string, env: string, updated_by: hex }),
  chain_request: struct({ request_id: string, invite_code: string, pubkey_hash: string }),
  chain_response: struct({ request_id: string, team: string, found: flag, blocks, error: string }),
  join_request: struct({
    request_id: string,
    team: string,
    invite_code: string,
    name: string,
    signing_pub: hex,
    mlkem_pub: bytes,
  }),
  join_approved: struct({ request_id: string, team: string, block }),
  ops_head: struct({ ...ENVIRONMENT, seq: count, hash: hex }),
  ops_get_ops: struct({ request_id: string, ...ENVIRONMENT, from_seq: count }),
  ops_ops: operations,
  ops_push: operations,
  ops_ack: struct({ request_id: string, received: count, new_head_seq: count, error: string }),
};

export type MessageType = keyof typeof PAYLOADS;
export type Payload<Type extends MessageType> = ReturnType<(typeof PAYLOADS)[Type]>;

export const isMessageType = (type: string): type is MessageType => Object.hasOwn(PAYLOADS, type);
