import { HubClient } from '../src/client/hub-client.js';
import { ApiError, HubUnreachable } from '../src/client/transport.js';
import { type Scope, SCOPES } from '../src/wire/api.js';
import { messageOf } from '../src/wire/errors.js';

const [TOKEN, SCOPE, TAGS] = ['handfast-token', 'handfast-scope', 'handfast-tags'];

/** Fires `change` after an action, and `session` when the operator signs in or out. */
export const happenings = new EventTarget();

const clientWith = (token: string) => new HubClient({ url: new URL('.', location.href).href, token });

export const hub = (): HubClient => clientWith(sessionStorage.getItem(TOKEN) ?? '');

/** Undefined while nobody is signed in. */
export const scope = (): Scope | undefined => SCOPES.find((each) => each === sessionStorage.getItem(SCOPE));

export const may = (needed: Scope): boolean => SCOPES.indexOf(scope() ?? 'read') >= SCOPES.indexOf(needed);

/** The tags that the token is limited to, in words. Such a token gets only the pages about its team. */
export const team = (): string | undefined => sessionStorage.getItem(TAGS) || undefined;

/** Why the last session ended, where the operator did not end it. */
export let endedBecause: string | undefined;

/** The token lasts as long as the tab. */
export async function signIn(token: string): Promise<void> {
  const current = await clientWith(token).tokens.current();
  sessionStorage.setItem(SCOPE, current.scope);
  sessionStorage.setItem(TAGS, current.tags?.join(', ') ?? '');
  sessionStorage.setItem(TOKEN, token);
  happenings.dispatchEvent(new Event('session'));
}

export function signOut(because?: string): void {
  endedBecause = because;
  sessionStorage.clear();
  happenings.dispatchEvent(new Event('session'));
}

export function explain(error: unknown): string {
  if (error instanceof HubUnreachable) return 'The hub does not answer. Is it running?';
  if (!(error instanceof ApiError)) return messageOf(error);
  if (error.status === 401 && scope()) signOut('You were signed out, as the hub no longer accepts your token.');
  // The rest names a route of the API.
  return error.code === 'not_found' ? error.message.replace(/ GET \/api.*$/, '') : error.message;
}
