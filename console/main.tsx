import { type FunctionComponent, render } from 'preact';
import { useEffect, useReducer, useRef } from 'preact/hooks';
import { useLive } from './hooks.js';
import { Audit } from './pages/audit.js';
import { Events } from './pages/events.js';
import { Overview } from './pages/overview.js';
import { Pairings } from './pages/pairings.js';
import { Peer } from './pages/peer.js';
import { Peers } from './pages/peers.js';
import { Routes } from './pages/routes.js';
import { Team } from './pages/team.js';
import { Teams } from './pages/teams.js';
import { Webhooks } from './pages/webhooks.js';
import { happenings, hub, may, scope, signOut } from './session.js';
import { SignIn } from './sign-in.js';
import './style.css';

const PAGES: { path: string; title: string; List: FunctionComponent; Item?: FunctionComponent<{ id: string }> }[] = [
  { path: '', title: 'Overview', List: Overview },
  { path: 'peers', title: 'Peers', List: Peers, Item: Peer },
  { path: 'pairings', title: 'Pairings', List: Pairings },
  { path: 'events', title: 'Events', List: Events },
  { path: 'webhooks', title: 'Webhooks', List: Webhooks },
  { path: 'routes', title: 'Routes', List: Routes },
  { path: 'envctl', title: 'envctl', List: Teams, Item: Team },
  { path: 'audit', title: 'Audit', List: Audit },
];

function place(): [path: string, id: string | undefined] {
  const [, path = '', id] = location.hash.split('/');
  try {
    return [path, id ? decodeURIComponent(id) : undefined];
  } catch {
    return [path, id];
  }
}

function Shell() {
  const [path, id] = place();
  const page = PAGES.find((each) => each.path === path);
  const title = id ?? page?.title ?? 'No such page';
  const heading = useRef<HTMLHeadingElement>(null);
  const panic = useLive(() => hub().panic.get());
  useEffect(() => {
    document.title = `${title} · Handfast`;
    heading.current?.focus();
  }, [title]);
  return (
    <>
      <header>
        <strong>Handfast</strong>
        <nav>
          {PAGES.map((each) => (
            <a href={`#/${each.path}`} aria-current={each === page ? 'page' : undefined}>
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
        {!may('admin') && <p class="quiet">Your token has the scope {scope()}, so some actions are off.</p>}
        {panic.data?.active && <p class="failure">Panic mode is on, so no message passes. End it on the overview.</p>}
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
