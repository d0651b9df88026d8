import { randomInt } from 'node:crypto';
import { sameSecret } from '../../wire/secrets.js';

// No 0, 1, I or O, which people confuse. Twelve of these hold 60 bits.
const SYMBOLS = '23456789ABCDEFGHJKLMNPQRSTUVWXYZ';

const group = () => Array.from({ length: 4 }, () => SYMBOLS.charAt(randomInt(SYMBOLS.length))).join('');

export const newPairingCode = (): string => `${group()}-${group()}-${group()}`;

const bare = (code: string) => code.replace(/[\s\p{Pd}\p{Cf}]/gu, '').toUpperCase();

export const looksLikeCode = (typed: string): boolean => new RegExp(`^[${SYMBOLS}]{12}$`).test(bare(typed));

/** Case, spaces and dashes do not matter. */
export const isSameCode = (typed: string, code: string): boolean => sameSecret(bare(typed), bare(code));
