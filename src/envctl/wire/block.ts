import { RawJson } from '../../wire/json-text.js';
import {
  bytes,
  compact,
  encode,
  fromHex,
  hex,
  nullableBytes,
  nullableList,
  raw,
  type Reader,
  string,
  struct,
  uint64,
} from './go-json.js';
import { type MemberKeys, sha256Hex, verifies } from './keys.js';
import { time, timeText } from './time.js';

export const APPROVAL_FIELDS = { by: hex, sig_algo: string, signature: bytes, timestamp: time };
export const approval = struct(APPROVAL_FIELDS);

export type Approval = ReturnType<typeof approval>;

export interface Block {
  index: number;
  ns: bigint;
  prevHash: string | null;
  action: string;
  /** Compact JSON text. */
  subject: string;
  proposer: string;
  approvals: Approval[];
  algorithm: string;
  signature: Buffer;
  /** As claimed. It has to be the hash of `hashInput`. */
  hash: string;
  hashInput: string;
  /** As a daemon would write it. */
  json: RawJson;
}

const blockFields = struct({
  index: uint64,
  timestamp: time,
  prev_hash: nullableBytes,
  action: string,
  subject: raw,
  proposed_by: bytes,
  approvals: nullableList(approval),
  sig_algo: string,
  signature: bytes,
  hash: bytes,
});

export const approvalFields = ({ by, sig_algo, signature, timestamp }: Approval) => ({
  by: fromHex(by),
  sig_algo,
  signature,
  timestamp: timestamp.text,
});

export const block: Reader<Block> = (text) => {
  const { index, timestamp, prev_hash, action, proposed_by, approvals, sig_algo, signature, hash, ...rest } =
    blockFields(text);
  const subject = compact(rest.subject);
  const hashed = {
    index,
    timestamp: timestamp.text,
    prev_hash,
    action,
    subject: new RawJson(subject),
    proposed_by,
    approvals: approvals?.map(approvalFields) ?? null,
    sig_algo,
  };
  return {
    index: Number(index),
    ns: timestamp.ns,
    prevHash: prev_hash?.toString('hex') ?? null,
    action,
    subject,
    proposer: proposed_by.toString('hex'),
    approvals: approvals ?? [],
    algorithm: sig_algo,
    signature,
    hash: hash.toString('hex'),
    hashInput: encode(hashed),
    json: new RawJson(encode({ ...hashed, signature, hash })),
  };
};

/** `approvals` always stays null, because the hash covers that field and approvals sign the hash. */
export function makeBlock(
  keys: MemberKeys,
  parent: Block | undefined,
  ns: bigint,
  action: string,
  subject: unknown,
): Block {
  const hashed = {
    index: parent ? parent.index + 1 : 0,
    timestamp: timeText(ns),
    prev_hash: parent ? fromHex(parent.hash) : null,
    action,
    subject,
    proposed_by: fromHex(keys.key),
    approvals: null,
    sig_algo: 'ed25519',
  };
  const hash = fromHex(sha256Hex(encode(hashed)));
  return block(encode({ ...hashed, signature: keys.sign(hash), hash }));
}

export const makeApproval = (keys: MemberKeys, { hash }: Block, ns: bigint): Approval => ({
  by: keys.key,
  sig_algo: 'ed25519',
  signature: keys.sign(fromHex(hash)),
  timestamp: { ns, text: timeText(ns) },
});

export const approves = ({ by, signature, sig_algo }: Approval, { hash }: Block): boolean =>
  verifies(by, fromHex(hash), signature, sig_algo);

export class InvalidBlock extends Error {
  constructor(
    readonly reason: string,
    message: string,
  ) {
    super(message);
  }
}

export function checkProofs(checked: Block): void {
  const { hash, hashInput, proposer, signature, algorithm, approvals } = checked;
  if (sha256Hex(hashInput) !== hash) throw new InvalidBlock('hash', "The block's hash does not match its content.");
  if (!verifies(proposer, fromHex(hash), signature, algorithm))
    throw new InvalidBlock('signature', "The block's signature is wrong.");
  if (!approvals.every((attached) => approves(attached, checked)))
    throw new InvalidBlock('approval_signature', 'An attached approval is wrong.');
}
