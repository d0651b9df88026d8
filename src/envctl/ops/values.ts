import type { Operation } from '../wire/operation.js';
import { SEAL_OVERHEAD } from '../wire/sealing.js';

/** Daemons are sent this in place of an empty value, as one `set` without a value makes their environment unreadable. */
export const PLACEHOLDER = 'EMPTY_VALUE_NOT_SYNCED';

/** The ciphertext is signed, so its length shows whether the value is empty, whatever plain value came with it. */
export const isEmptySet = ({ op, encrypted_value }: Operation): boolean =>
  op === 'set' && encrypted_value.length === SEAL_OVERHEAD;

/** The value that came with a `set`, or undefined if its sender did not have it. */
export function suppliedValue(op: Operation): string | undefined {
  if (isEmptySet(op)) return '';
  const isPlaceholder = op.value === PLACEHOLDER && op.encrypted_value.length !== SEAL_OVERHEAD + PLACEHOLDER.length;
  return op.op !== 'set' || op.value === '' || isPlaceholder ? undefined : op.value;
}
