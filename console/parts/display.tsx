import type { ComponentChildren } from 'preact';
import type { PeerDocument } from '../../src/wire/api.js';
import { printable } from '../../src/wire/text.js';
import { Loading } from '../hooks.js';

export type Tone = 'good' | 'warn' | 'bad' | 'plain';

export const Badge = ({ tone, children }: { tone: Tone; children: ComponentChildren }) => (
  <span class={`badge ${tone}`}>{children}</span>
);

export const Failure = ({ error }: { error: string | undefined }) =>
  error ? (
    <p class="failure" role="alert">
      {error}
    </p>
  ) : null;

export const Section = ({ title, children }: { title: string; children: ComponentChildren }) => (
  <section aria-label={title}>
    <h2>{title}</h2>
    {children}
  </section>
);

export function Loaded<Data>({
  from: { data, error },
  children,
}: {
  from: Loading<Data>;
  children: (data: Data) => ComponentChildren;
}) {
  return (
    <>
      <Failure error={error} />
      {data === undefined ? !error && <p class="quiet">Loading…</p> : children(data)}
    </>
  );
}

interface TableProps<Row> {
  rows: Row[];
  keyOf: (row: Row) => string;
  columns: Record<string, (row: Row) => ComponentChildren>;
  empty: string;
}

export function Table<Row>({ rows, keyOf, columns, empty }: TableProps<Row>) {
  if (rows.length === 0) return <p class="quiet">{empty}</p>;
  return (
    <table>
      <thead>
        <tr>
          {Object.keys(columns).map((name) => (
            <th scope="col">{name}</th>
          ))}
        </tr>
      </thead>
      <tbody>
        {rows.map((row) => (
          <tr key={keyOf(row)}>
            {Object.entries(columns).map(([name, cell]) => (
              <td data-label={name}>
                <div>{cell(row)}</div>
              </td>
            ))}
          </tr>
        ))}
      </tbody>
    </table>
  );
}

export function When({ time }: { time: string | null }) {
  if (time === null) return <span class="quiet">never</span>;
  const date = new Date(time);
  return (
    <time dateTime={time} title={time}>
      {date.toDateString() === new Date().toDateString() ? date.toLocaleTimeString() : date.toLocaleString()}
    </time>
  );
}

/** A live link is proof enough, however long ago it was made. */
export const LastSeen = ({ peer }: { peer: PeerDocument }) =>
  peer.status === 'online' && peer.protocol !== 'federation' ? <>now</> : <When time={peer.lastSeenAt} />;

export const TypeName = ({ type }: { type: string }) => <span class="type">{printable(type)}</span>;

export const PeerLink = ({ id }: { id: string | null }) =>
  id === null ? null : <a href={`#/peers/${encodeURIComponent(id)}`}>{id}</a>;

export function PeerState({ peer: { revoked, enabled, status } }: { peer: PeerDocument }) {
  if (revoked || !enabled) return <Badge tone="bad">{revoked ? 'revoked' : 'disabled'}</Badge>;
  return <Badge tone={status === 'online' ? 'good' : status === 'unstable' ? 'warn' : 'plain'}>{status}</Badge>;
}

/** Something that the hub shows only once. */
export const Once = ({ title, secret, children }: { title: string; secret?: string; children?: ComponentChildren }) => (
  <div class="once" role="status">
    <strong>{title}</strong>
    {secret && (
      <>
        <p>Copy it now. It is not shown again.</p>
        <pre class="secret">{secret}</pre>
      </>
    )}
    {children}
  </div>
);
