import { render } from 'preact';
import { useEffect, useReducer, useRef } from 'preact/hooks';
import { useLive } from './hooks.js';
import { allowedPages } from './pages/index.js';
import { happenings, hub, may, scope, signOut, team } from './session.js';
import { SignIn } from './sign-in.js';
import './style.css';

function place(): [path: string, id: string | undefined] {
  const [, path = '', id] = location.hash.split('/');
  try {
    return [path, id ? decodeURIComponent(id) : undefined];
  } catch {
    return [path, id];
  }
}

/** An envctl team is made before its first peer comes, so that protocol counts as soon as it is switched on. */
async function loadHub(): Promise<{ isPanic: boolean; protocols: string[] }> {
  if (team()) return { isPanic: false, protocols: [] };
  const api = hub();
  const [panic, node, clients] = await Promise.all([
    api.panic.get(),
    api.node(),
    api.peers.list({ protocol: 'yonexus', limit: 1 }),
  ]);
  return {
    isPanic: panic.active,
    protocols: [...clients.items.map(({ protocol }) => protocol), ...(node.envctl ? ['envctl'] : [])],
  };
}

function Shell() {
  const [path, id] = place();
  const pages = allowedPages();
  const page = path === '' ? pages[0] : pages.find((each) => each.path === path);
  const title = (id && (page?.itemTitle ?? id)) ?? page?.title ?? 'No such page';
  const heading = useRef<HTMLHeadingElement>(null);
  const { isPanic, protocols } = useLive(loadHub).data ?? {};
  useEffect(() => {
    document.title = `${title} · Handfast`;
    heading.current?.focus();
  }, [title]);
  return (
    <>
      <header>
        <strong>Handfast</strong>
        <nav>
          {pages
            .filter(({ protocol }) => !protocol || protocols?.includes(protocol))
            .map((each) => (
              <a
                key={each.path}
                class={each.beginsGroup && 'group'}
                href={`#/${each.path}`}
                aria-current={each === page ? 'page' : undefined}
              >
                {each.title}
              </a>
            ))}
        </nav>
        <button onClick={() => signOut()}>Sign out</button>
      </header>
      <main key={`${path}/${id ?? ''}`}>
        <h1 ref={heading} tabIndex={-1}>
          {title}
        </h1>
        {!may('admin') && (
          <p class="quiet">
            Your token has the scope {scope()}, so some actions are disabled.
            {team() && ` It is limited to these tags: ${team() ?? ''}.`}
          </p>
        )}
        {isPanic && (
          <p class="failure">
            Panic mode is on, so all traffic with peers is stopped. Turn it off on the Overview page.
          </p>
        )}
        {page && (id && page.Item ? <page.Item id={id} /> : <page.List />)}
      </main>
    </>
  );
}

function Console() {
  const [, redraw] = useReducer<number, unknown>((count) => count + 1, 0);
  useEffect(() => {
    addEventListener('hashchange', redraw);
    happenings.addEventListener('session', redraw);
  }, []);
  return scope() ? <Shell /> : <SignIn />;
}

render(<Console />, document.getElementById('console') ?? document.body);
