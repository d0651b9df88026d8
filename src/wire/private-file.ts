import { randomBytes } from 'node:crypto';
import { linkSync, closeSync, fsyncSync, openSync, readFileSync, renameSync, rmSync, writeFileSync } from 'node:fs';
import path from 'node:path';
import { decodeText } from './encoding.js';
import { codeOf } from './errors.js';

/** The file's text without surrounding space, or undefined where there is no such file. */
export function readTextFile(file: string): string | undefined {
  try {
    return decodeText(readFileSync(file)).trim();
  } catch (error) {
    if (codeOf(error) === 'ENOENT') return undefined;
    throw error;
  }
}

function place(file: string, text: string, move: (from: string, to: string) => void): void {
  const draft = `${file}.${randomBytes(6).toString('hex')}.tmp`;
  try {
    writeFileSync(draft, text, { mode: 0o600, flag: 'wx', flush: true });
    move(draft, file);
  } finally {
    rmSync(draft, { force: true });
  }
  const directory = openSync(path.dirname(file), 'r');
  try {
    fsyncSync(directory);
  } finally {
    closeSync(directory);
  }
}

/** Writes an owner-only file. After a crash it holds the old text or the new, never a part. */
export const writePrivateFile = (file: string, text: string): void => place(file, text, renameSync);

/** Reads a generated secret, making it first if need be. Processes that race all get the winner's. */
export function readOrCreateSecretFile(file: string, generate: () => string): string {
  if (readTextFile(file) === undefined) {
    try {
      place(file, `${generate()}\n`, linkSync);
    } catch (error) {
      if (codeOf(error) !== 'EEXIST') throw error;
    }
  }
  const secret = readTextFile(file);
  if (!secret) throw new Error(`${file} is empty. Restore it, or delete it to have a new one made.`);
  return secret;
}
