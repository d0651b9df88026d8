import type { KeyObject } from 'node:crypto';
import type { Item } from './item.js';
import { fullSignatureOf, signatureOf } from './signature.js';

/** The last of this node's own ACKs that went out on a link. */
export interface ChainEnd {
  /** Its signature in the ledger, to which the next ACK refers. */
  stored: string;
  /** Its signature as it was sent. */
  sent: string;
}

/**
 * qontrek-engine follows a chain by the signatures that it was sent, and drops `origin_signature`. So on a link whose
 * key differs from the chain's, each ACK has to refer to the signature with which the previous ACK was sent. Only the
 * origin may rewrite that reference, as the full signature covers it. Where an ACK is missing, the chain stays broken.
 */
export function chainOn(
  item: Item,
  end: ChainEnd | undefined,
  linkKey: string,
  privateKey: KeyObject,
): { item: Item; end: ChainEnd } {
  const prevSignature = item.prevSignature === end?.stored ? end.sent : item.prevSignature;
  const linked = { ...item, prevSignature };
  const signature = signatureOf(linked, linkKey);
  const fullSignature = prevSignature === item.prevSignature ? item.fullSignature : fullSignatureOf(linked, privateKey);
  return { item: { ...linked, signature, fullSignature }, end: { stored: item.signature, sent: signature } };
}
