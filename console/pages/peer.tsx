import { useState } from 'preact/hooks';
import type { KeySecret, PeerDocument } from '../../src/wire/api.js';
import { RawJson, tryParseJson } from '../../src/wire/json-text.js';
import { hub, useLive } from '../hub.js';
import { Action, Field, Form, type Values } from '../parts/controls.js';
import { Loaded, PeerState, Section, Table, When } from '../parts/display.js';
import { Snippet } from '../parts/snippet.js';

async function load(id: string) {
  const api = hub();
  const [peer, keys, refusals, messages] = await Promise.all([
    api.peers.get(id),
    api.keys.list({ peer: id }),
    api.audit({ peer: id, outcome: 'refused', limit: 5 }),
    api.messages.list({ peer: id, limit: 10 }),
  ]);
  return { peer, keys: keys.items, refusals: refusals.items, messages: messages.items };
}

function Controls({ peer, hasKeys }: { peer: PeerDocument; hasKeys: boolean }) {
  const { id, enabled, revoked, protocol } = peer;
  const [issued, setIssued] = useState<KeySecret>();
  return (
    <>
      <div class="row">
        {!revoked && (
          <>
            {hasKeys && <Action label="Rotate key" work={async () => setIssued(await hub().keys.rotate(id))} />}
            <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().peers.update(id, { enabled: !enabled })} />
            {protocol === 'yonexus' && (
              <Action label="Reset pairing" confirm={`Make ${id} pair again?`} work={() => hub().peers.reset(id)} />
            )}
            <Action label="Revoke" confirm={`Refuse the keys of ${id} for good?`} work={() => hub().peers.revoke(id)} />
          </>
        )}
        <Action
          label="Remove"
          confirm={`Remove ${id}? Its events stay.`}
          work={() =>
            hub()
              .peers.remove(id)
              .then(() => (location.hash = '#/peers'))
          }
        />
      </div>
      {issued && <Snippet peer={peer} issued={issued} />}
    </>
  );
}

function send(id: string, values: Values): Promise<unknown> {
  const text = values('payload') ?? '{}';
  const isJson = tryParseJson(text) !== undefined;
  if (!isJson && /^\s*[{[]/.test(text)) throw new Error('The payload starts like JSON, but is not valid JSON.');
  return hub().messages.send(id, {
    type: values('type') ?? '',
    payload: isJson ? new RawJson(text.trim()) : text,
    queue: values('queue') !== undefined,
  });
}

export function Peer({ id }: { id: string }) {
  return (
    <Loaded from={useLive(() => load(id), [id])}>
      {({ peer, keys, refusals, messages }) => (
        <>
          <Section title="State">
            <p>
              <PeerState peer={peer} /> {peer.protocol}, {peer.trust} trust, last seen <When time={peer.lastSeenAt} />
            </p>
            {peer.notes && <p>{peer.notes}</p>}
            {peer.publicKey && (
              <p>
                Public key <code>{peer.publicKey}</code>
              </p>
            )}
            {Object.keys(peer.settings).length > 0 && (
              <p>
                Settings <code>{JSON.stringify(peer.settings)}</code>
              </p>
            )}
            {peer.warnings.map((warning) => (
              <p class="warning">{warning}</p>
            ))}
            <Controls peer={peer} hasKeys={keys.length > 0} />
          </Section>
          <Section title="Why was it refused?">
            <Table
              rows={refusals}
              keyOf={(row) => row.id}
              empty="It has not been refused. If it cannot connect, it does not reach the hub, or comes with a wrong name or key; the audit log has those."
              columns={{
                Last: ({ lastAt }) => <When time={lastAt} />,
                Times: ({ count }) => count,
                'Cause and remedy': ({ detail, reason }) => detail ?? reason,
              }}
            />
          </Section>
          {keys.length > 0 && (
            <Section title="Keys">
              <Table
                rows={keys}
                keyOf={(key) => key.id}
                empty=""
                columns={{
                  Key: (key) => key.id,
                  State: ({ state }) => state,
                  Age: ({ ageDays }) => `${ageDays} days`,
                  Ends: ({ expiresAt }) => <When time={expiresAt} />,
                }}
              />
            </Section>
          )}
          {peer.protocol !== 'envctl' && (
            <Section title="Messages">
              <Form submit="Send" onSubmit={(values) => send(id, values)}>
                <Field label="Type" name="type" required />
                <Field label="Wait if offline" name="queue" kind="checkbox" />
                <Field label="Payload" name="payload" kind="long" hint="JSON or text" />
              </Form>
              <Table
                rows={messages}
                keyOf={(row) => row.id}
                empty="Nothing has been sent to it."
                columns={{
                  Made: ({ createdAt }) => <When time={createdAt} />,
                  Type: ({ type }) => type,
                  Status: ({ status }) => status,
                  Answer: ({ error, reply }) => error ?? <code>{JSON.stringify(reply)}</code>,
                }}
              />
            </Section>
          )}
        </>
      )}
    </Loaded>
  );
}
