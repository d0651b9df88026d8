import { useState } from 'preact/hooks';
import { PEER_STATUSES, type PeerDocument, type PeerStatus, type Trust, TRUST_LEVELS } from '../../src/wire/api.js';
import { useLive, useRemembered } from '../hooks.js';
import { LastSeen, Loaded, PeerLink, PeerState, Section, Table } from '../parts/display.js';
import { Field, Form, PROTOCOLS, type Values } from '../parts/form.js';
import { Pager } from '../parts/pager.js';
import { Snippet } from '../parts/snippet.js';
import { hub } from '../session.js';

function AddPeer() {
  const [protocol, setProtocol] = useState('federation');
  const [added, setAdded] = useState<PeerDocument>();
  const add = async (values: Values) => {
    const text = (name: string) => values(name)?.trim();
    const settings = { url: text('url'), address: text('address'), did: text('did'), dialect: text('dialect') };
    setAdded(
      await hub().peers.add({
        id: text('id') ?? '',
        protocol,
        trust: values('trust') as Trust,
        publicKey: text('publicKey'),
        settings,
      }),
    );
  };
  return (
    <Section title="Add a peer">
      <Form submit="Add peer" onSubmit={add} keep>
        <Field label="Name" name="id" required />
        <Field label="Protocol" name="protocol" choices={PROTOCOLS} onChoice={setProtocol} />
        <Field label="Trust" name="trust" choices={TRUST_LEVELS} />
        {protocol === 'federation' && <Field label="Its sync URL" name="url" hint="optional" />}
        {protocol === 's2s' && <Field label="Dialect" name="dialect" choices={['spec', 'twclone']} />}
        {(protocol === 'freeq' || protocol === 'envctl') && (
          <>
            <Field label="Public key" name="publicKey" hint="64 hex digits" />
            <Field label="Address to dial" name="address" hint="host:port, optional" />
          </>
        )}
        {protocol === 'freeq' && <Field label="DID" name="did" hint="optional" />}
      </Form>
      {added && <Snippet peer={added} issued={added.key} />}
    </Section>
  );
}

function PeerList() {
  const [query, setQuery] = useRemembered<{ search?: string; status?: PeerStatus }>('peers', {});
  const [cursor, setCursor] = useState<string | null>();
  const find = (values: Values) => {
    setQuery({ search: values('search')?.trim(), status: PEER_STATUSES.find((status) => status === values('status')) });
    setCursor(null);
  };
  return (
    <Section title="All peers">
      <Form submit="Find" needs="read" keep onSubmit={find}>
        <Field label="Name contains" name="search" initial={query.search} />
        <Field label="Status" name="status" choices={['', ...PEER_STATUSES]} initial={query.status} />
      </Form>
      <Loaded from={useLive(() => hub().peers.list({ ...query, cursor, limit: 50 }), [query, cursor])}>
        {(page) => (
          <>
            <Table
              rows={page.items}
              keyOf={({ id }) => id}
              empty={(query.search ?? query.status) ? 'No peer matches.' : 'There are no peers yet.'}
              columns={{
                Name: ({ id }) => <PeerLink id={id} />,
                Protocol: ({ protocol }) => protocol,
                Trust: ({ trust }) => trust,
                Status: (peer) => <PeerState peer={peer} />,
                'Last seen': (peer) => <LastSeen peer={peer} />,
              }}
            />
            <Pager page={page} cursor={cursor} labels={['First page', 'Next page']} go={setCursor} />
          </>
        )}
      </Loaded>
    </Section>
  );
}

export const Peers = () => (
  <>
    <AddPeer />
    <PeerList />
  </>
);
