import { useState } from 'preact/hooks';
import { type PeerDocument, type Trust, TRUST_LEVELS } from '../../src/wire/api.js';
import { all, hub, useLive } from '../hub.js';
import { Field, Form, PROTOCOLS, type Values } from '../parts/controls.js';
import { Loaded, PeerLink, PeerState, Section, Table, When } from '../parts/display.js';
import { Snippet } from '../parts/snippet.js';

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

export function Peers() {
  return (
    <>
      <AddPeer />
      <Section title="All peers">
        <Loaded from={useLive(() => all(hub().peers.list))}>
          {(peers) => (
            <Table
              rows={peers}
              keyOf={({ id }) => id}
              empty="There are no peers yet."
              columns={{
                Name: ({ id }) => <PeerLink id={id} />,
                Protocol: ({ protocol }) => protocol,
                Trust: ({ trust }) => trust,
                Status: (peer) => <PeerState peer={peer} />,
                'Last seen': ({ lastSeenAt }) => <When time={lastSeenAt} />,
              }}
            />
          )}
        </Loaded>
      </Section>
    </>
  );
}
