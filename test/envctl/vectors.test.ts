import { X509Certificate } from 'node:crypto';
import { Chain, quorumOf, winsFork } from '../../src/envctl/team/chain.js';
import { NO_TEAM } from '../../src/envctl/team/actions.js';
import { normalCode, redeemable } from '../../src/envctl/team/invites.js';
import { approval, approves, block, InvalidBlock, makeApproval, makeBlock } from '../../src/envctl/wire/block.js';
import {
  isCompatible,
  readEnvelope,
  signingBytes,
  whyUnproven,
  writeEnvelope,
} from '../../src/envctl/wire/envelope.js';
import { encode, Malformed, parse } from '../../src/envctl/wire/go-json.js';
import { fingerprintOf, MemberKeys, pubkeyHashOf } from '../../src/envctl/wire/keys.js';
import { type MessageType, PAYLOADS } from '../../src/envctl/wire/messages.js';
import {
  continues,
  hashOf,
  operation,
  signedPart,
  signOperation,
  whyInvalid,
  writeOperation,
} from '../../src/envctl/wire/operation.js';
import { sealTo, unseal } from '../../src/envctl/wire/sealing.js';
import { nanoseconds, timeText } from '../../src/envctl/wire/time.js';
import { publicKeyHex } from '../../src/wire/ed25519.js';
import { withLengthPrefixes } from '../../src/wire/framing.js';
import { RawJson } from '../../src/wire/json-text.js';
import { withVectors } from '../support/vectors.js';

withVectors('envctl', (vectors) => {
  const keys: Record<string, MemberKeys> = Object.fromEntries(
    vectors.identities.map(({ name, seed_hex }: any) => [name, new MemberKeys(Buffer.from(seed_hex, 'hex'))]),
  );
  const blocks = vectors.team_chain.map(({ json }: any) => parse(block, json));
  const first = (count: number) => new Chain(blocks.slice(0, count));
  const each = (section: string, check: (entry: any) => void) =>
    test.each<[string, any]>(
      vectors[section].map((entry: any, index: number) => [entry.name ?? entry.type ?? String(index), entry]),
    )(`${section}: %s`, (_, entry) => check(entry));

  each('identities', ({ name, ...expected }) => {
    const { key, kem } = keys[name]!;
    expect(expected).toMatchObject({
      signing_pub_hex: key,
      fingerprint: fingerprintOf(key),
      pubkey_hash: pubkeyHashOf(key),
      mlkem_pub_b64: Buffer.from(kem.publicKey).toString('base64'),
    });
    expect(publicKeyHex(new X509Certificate(Buffer.from(expected.certificate_der_b64, 'base64')).publicKey)).toBe(key);
  });

  each('json_strings', ({ text, encoded }) => expect(encode(text)).toBe(encoded));
  each('handshake_versions', (entry) => expect(isCompatible(entry)).toBe(entry.accepted));

  each(
    'messages',
    ({ type, sender, signed, timestamp_ns, nonce, payload, body, length_prefix_hex, signing_bytes_hex }) => {
      const written = writeEnvelope(
        type,
        BigInt(timestamp_ns),
        payload,
        signed ? { keys: keys[sender]!, nonce: BigInt(nonce) } : undefined,
      );
      expect([written, withLengthPrefixes([written]).toString('hex', 0, 4)]).toEqual([body, length_prefix_hex]);
      expect(PAYLOADS[type as MessageType](readEnvelope(body).payload)).toBeTruthy();
      if (signing_bytes_hex)
        expect(signingBytes(type, BigInt(timestamp_ns), BigInt(nonce), payload).toString('hex')).toBe(
          signing_bytes_hex,
        );
    },
  );

  each('message_cases', ({ body, parses, connection_peer, reason }) => {
    if (parses) expect(whyUnproven(readEnvelope(body), keys[connection_peer]!.key) ?? null).toBe(reason);
    else expect(() => readEnvelope(body)).toThrow(Malformed);
  });

  each('team_chain', ({ index, proposer, json, hash_input, hash_hex, approvals_required, state_after }) => {
    const [chain, read] = [first(index), blocks[index]];
    expect([read.json.text, read.hashInput, read.hash, chain.approvalsRequired(read)]).toEqual([
      json,
      hash_input,
      hash_hex,
      approvals_required,
    ]);
    expect(
      makeBlock(keys[proposer]!, blocks[index - 1], read.ns, read.action, new RawJson(read.subject)).json.text,
    ).toBe(json);
    chain.append(read);
    const members = [...chain.members.values()].map(({ name, role, environments }) => ({ name, role, environments }));
    expect({ members, environments: chain.policy.environments, dissolved: chain.dissolved }).toEqual(state_after);
  });

  each('approvals', ({ block_index, by, json, valid, signature_hex }) => {
    expect(approves(parse(approval, json), blocks[block_index])).toBe(valid);
    expect(makeApproval(keys[by]!, blocks[block_index], 0n).signature.toString('hex') === signature_hex).toBe(valid);
  });

  each('block_cases', ({ on_first_blocks, json, hash_input, reason, approvals_required, approvals_counted }) => {
    const [chain, read] = [first(on_first_blocks), parse(block, json)];
    expect(read.hashInput).toBe(hash_input);
    if (approvals_counted !== undefined)
      expect([
        chain.approvalsRequired(read),
        read.approvals.filter((given) => chain.counts(given, read)).length,
      ]).toEqual([approvals_required, approvals_counted]);
    let refusal = null;
    try {
      chain.append(read);
    } catch (error) {
      refusal = error instanceof InvalidBlock ? error.reason : error;
    }
    expect(refusal).toBe(reason);
  });

  each('quorum', ({ min_approvals, approval_threshold, required_for_1_to_10_members: required }) => {
    const policy = { ...NO_TEAM.policy, min_approvals: BigInt(min_approvals), approval_threshold };
    expect(required.map((_: number, index: number) => quorumOf(index + 1, policy))).toEqual(required);
  });

  each('forks', ({ ours_block_index, theirs_json, winner }) =>
    expect(winsFork(parse(block, theirs_json), blocks[ours_block_index]) ? 'theirs' : 'ours').toBe(winner),
  );

  each('invite_cases', ({ on_first_blocks, code, normalized, joiner, reason }) => {
    const verdict = redeemable(first(on_first_blocks), code, keys[joiner]!.key, nanoseconds(Date.UTC(2026, 0)));
    expect([normalCode(code), typeof verdict === 'string' ? verdict : null]).toEqual([normalized, reason]);
  });

  each('ops_chain', ({ wire_json, author, plaintext, timestamp_text, signing_bytes_hex, hash_hex }) => {
    const op = parse(operation, wire_json);
    expect([timeText(op.timestamp), signedPart(op).toString('hex'), hashOf(op), whyInvalid(op)]).toEqual([
      timestamp_text,
      signing_bytes_hex,
      hash_hex,
      undefined,
    ]);
    expect(writeOperation(signOperation(keys[author]!, op))).toBe(wire_json);
    if (op.op === 'set') expect(unseal(keys[author]!.kem.secretKey, op.encrypted_value)).toBe(plaintext);
  });

  each('op_cases', ({ on_first_ops, wire_json, reason }) => {
    const op = parse(operation, wire_json);
    expect(
      whyInvalid(op) ??
        (continues(op, on_first_ops, vectors.ops_chain[on_first_ops - 1]?.hash_hex ?? '') ? null : 'link'),
    ).toBe(reason);
  });

  each('encryption', ({ recipient, plaintext, ciphertext_b64, accepted }) => {
    const { secretKey, publicKey } = keys[recipient]!.kem;
    expect(unseal(secretKey, Buffer.from(ciphertext_b64, 'base64'))).toBe(accepted ? plaintext : undefined);
    if (accepted) expect(unseal(secretKey, sealTo(publicKey, plaintext))).toBe(plaintext);
  });
});
