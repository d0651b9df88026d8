import { existsSync, readFileSync } from 'node:fs';
import { fileURLToPath } from 'node:url';

// The manifest is two folders up from the source and three from the build.
const manifest = ['../../package.json', '../../../package.json']
  .map((relative) => new URL(relative, import.meta.url))
  .find((url) => existsSync(url));

export const PACKAGE_DIRECTORY = manifest ? fileURLToPath(new URL('.', manifest)) : '.';

export const VERSION = manifest
  ? (JSON.parse(readFileSync(manifest, 'utf8')) as { version: string }).version
  : 'unknown';
