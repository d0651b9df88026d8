import { useCallback, useEffect, useRef, useState } from 'preact/hooks';
import { everyItem, HubClient, type Paging } from '../src/client/hub-client.js';
import { ApiError, HubUnreachable } from '../src/client/transport.js';
import type { Page } from '../src/wire/api.js';
import { messageOf } from '../src/wire/errors.js';

const TOKEN = 'handfast-token';
const REFRESH_MS = 3000;

/** Fires `change` after an action, and `session` when the operator signs in or out. */
export const happenings = new EventTarget();

export const hubUrl = new URL('.', location.href).href.replace(/\/$/, '');
export const clientWith = (token: string): HubClient => new HubClient({ url: hubUrl, token });
export const isSignedIn = (): boolean => sessionStorage.getItem(TOKEN) !== null;
export const hub = (): HubClient => clientWith(sessionStorage.getItem(TOKEN) ?? '');

/** The token lasts as long as the tab. */
export function setToken(token: string | undefined): void {
  if (token === undefined) sessionStorage.removeItem(TOKEN);
  else sessionStorage.setItem(TOKEN, token);
  happenings.dispatchEvent(new Event('session'));
}

export function explain(error: unknown): string {
  if (error instanceof ApiError && error.status === 401 && isSignedIn()) setToken(undefined);
  return error instanceof HubUnreachable ? 'The hub does not answer. Is it running?' : messageOf(error);
}

export async function all<Item>(list: (paging: Paging) => Promise<Page<Item>>): Promise<Item[]> {
  const items: Item[] = [];
  for await (const item of everyItem(list)) items.push(item);
  return items;
}

export interface Loading<Data> {
  data?: Data;
  error?: string;
}

/** Loads now, every few seconds, and after each action. A failure keeps the last data. */
export function useLive<Data>(load: () => Promise<Data>, inputs: unknown[] = [], everyMs = REFRESH_MS): Loading<Data> {
  const [state, setState] = useState<Loading<Data>>({});
  useEffect(() => {
    let [isActive, turn] = [true, Promise.resolve()];
    let timer: ReturnType<typeof setTimeout> | undefined;
    const refresh = () => {
      turn = turn.then(async () => {
        clearTimeout(timer);
        const next = await load().then(
          (data) => ({ data, error: undefined }),
          (error: unknown) => ({ error: explain(error) }),
        );
        if (!isActive) return;
        setState((before) => ({ ...before, ...next }));
        timer = setTimeout(refresh, everyMs);
      });
    };

    refresh();
    happenings.addEventListener('change', refresh);
    return () => {
      isActive = false;
      clearTimeout(timer);
      happenings.removeEventListener('change', refresh);
    };
  }, inputs);
  return state;
}

/** Runs one piece of work at a time, and keeps its failure. */
export function useAction(): { run: (work: () => Promise<unknown>) => void; error?: string } {
  const [error, setError] = useState<string>();
  const isBusy = useRef(false);
  const run = useCallback((work: () => Promise<unknown>) => {
    if (isBusy.current) return;
    isBusy.current = true;
    setError(undefined);
    void work()
      .catch((failure: unknown) => setError(explain(failure)))
      .finally(() => {
        isBusy.current = false;
        happenings.dispatchEvent(new Event('change'));
      });
  }, []);
  return { run, error };
}
