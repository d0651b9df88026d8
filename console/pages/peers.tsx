import { useState } from 'preact/hooks';
import { PEER_STATUSES, type PeerDocument, type PeerStatus, type Trust } from '../../src/wire/api.js';
import { useRemembered } from '../hooks.js';
import { LastSeen, PeerLink, PeerState, Section, Table, Tags } from '../parts/display.js';
import { Field, Form, PROTOCOLS, TagsField, tagsOf, TrustField, type Values } from '../parts/form.js';
import { Paged } from '../parts/paged.js';
import { Snippet } from '../parts/snippet.js';
import { hub, may } from '../session.js';

function AddPeer() {
  const [protocol, setProtocol] = useState('http');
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
        tags: tagsOf(values),
        settings,
      }),
    );
  };
  return (
    <Section title="Add a peer">
      <Form submit="Add peer" onSubmit={add} keep>
        <Field label="Name" name="id" required />
        <Field label="Protocol" name="protocol" choices={PROTOCOLS} onChoice={setProtocol} />
        <TrustField />
        <TagsField />
        {protocol === 'federation' && <Field label="Sync URL" name="url" hint="optional" />}
        {protocol === 's2s' && <Field label="Dialect" name="dialect" choices={['spec', 'twclone']} />}
        {(protocol === 'freeq' || protocol === 'envctl') && (
          <>
            <Field label="Public key" name="publicKey" hint="64 hex digits" />
            <Field label="Address to connect to" name="address" hint="host:port, optional" />
          </>
        )}
        {protocol === 'freeq' && <Field label="DID" name="did" hint="optional" />}
      </Form>
      {added && <Snippet peer={added} issued={added.key} />}
    </Section>
  );
}

function PeerList() {
  const [query, setQuery] = useRemembered<{ search?: string; tag?: string; status?: PeerStatus }>('peers', {});

  const find = (values: Values) => {
    setQuery({
      search: values('search')?.trim(),
      tag: values('tag')?.trim(),
      status: PEER_STATUSES.find((status) => status === values('status')),
    });
  };
  return (
    <Section title="All peers">
      <Form submit="Find" needs="read" keep onSubmit={find}>
        <Field label="Name contains" name="search" initial={query.search} />
        <Field label="Has tag" name="tag" initial={query.tag} />
        <Field label="Status" name="status" choices={['', ...PEER_STATUSES]} initial={query.status} />
      </Form>
      <Paged key={JSON.stringify(query)} load={(paging) => hub().peers.list({ ...query, ...paging })}>
        {(peers) => (
          <Table
            rows={peers}
            keyOf={({ id }) => id}
            empty={(query.search ?? query.tag ?? query.status) ? 'No peer matches.' : 'There are no peers yet.'}
            columns={{
              Name: ({ id }) => <PeerLink id={id} />,
              Protocol: ({ protocol }) => protocol,
              Tags: ({ tags }) => <Tags tags={tags} />,
              Trust: ({ trust }) => trust,
              Status: (peer) => <PeerState peer={peer} />,
              'Last seen': (peer) => <LastSeen peer={peer} />,
            }}
          />
        )}
      </Paged>
    </Section>
  );
}

export const Peers = () => (
  <>
    {may('admin') && <AddPeer />}
    <PeerList />
  </>
);
