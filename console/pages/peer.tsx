import { useState } from 'preact/hooks';
import { diagnose } from '../../src/client/diagnosis.js';
import { payloadOnOneLine, typedPayload } from '../../src/client/plain-words.js';
import { sourceTextOf } from '../../src/client/transport.js';
import type { KeySecret, PeerDocument } from '../../src/wire/api.js';
import { memberOf } from '../../src/wire/json-text.js';
import { useAction, useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Failure, LastSeen, Loaded, PeerState, Section, Table, TypeName, When } from '../parts/display.js';
import { Field, Form, type Values } from '../parts/form.js';
import { Snippet } from '../parts/snippet.js';
import { hub } from '../session.js';
import { Refusals } from './refusals.js';

async function load(id: string) {
  const api = hub();
  const peer = await api.peers.get(id);
  const [keys, diagnosis, messages] = await Promise.all([
    api.keys.list({ peer: id }),
    diagnose(api, peer),
    api.messages.list({ peer: id, limit: 10 }),
  ]);
  return { peer, keys: keys.items, diagnosis, messages: messages.items };
}

/** Lists leave replies out, so one is fetched on request, as the peer wrote it. */
function Reply({ id }: { id: string }) {
  const [reply, setReply] = useState<string>();
  const { run, error } = useAction();
  const fetchReply = async () =>
    setReply(memberOf(sourceTextOf(await hub().messages.get(id)) ?? '{}', 'reply')?.text ?? '');
  if (reply !== undefined) return reply ? <code>{payloadOnOneLine(reply)}</code> : <>It confirmed, and said no more.</>;
  return (
    <>
      <button onClick={() => run(fetchReply)}>Show</button>
      <Failure error={error} />
    </>
  );
}

function Controls({ peer, hasKeys }: { peer: PeerDocument; hasKeys: boolean }) {
  const { id, enabled, revoked, protocol } = peer;
  const [issued, setIssued] = useState<KeySecret>();
  return (
    <>
      <div class="row">
        {!revoked && (
          <>
            {hasKeys && (
              <Action
                label="Rotate key"
                confirm={`Give ${id} a new key? The old one works until the overlap ends.`}
                work={async () => setIssued(await hub().keys.rotate(id))}
              />
            )}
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
  return hub().messages.send(id, {
    type: values('type') ?? '',
    payload: typedPayload(values('payload') ?? '{}'),
    queue: values('queue') !== undefined,
  });
}

export function Peer({ id }: { id: string }) {
  return (
    <Loaded from={useLive(() => load(id), [id])}>
      {({ peer, keys, diagnosis, messages }) => (
        <>
          <Section title="State">
            <p>
              <PeerState peer={peer} /> {peer.protocol}, {peer.trust} trust, last seen <LastSeen peer={peer} />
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
          <Refusals {...diagnosis} isOnline={peer.status === 'online'} />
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
              {!peer.revoked && (
                <Form submit="Send" needs="send" onSubmit={(values) => send(id, values)}>
                  <Field label="Type" name="type" required />
                  <Field label="Wait if offline" name="queue" kind="checkbox" />
                  <Field label="Payload" name="payload" kind="long" hint="JSON or text" />
                </Form>
              )}
              <Table
                rows={messages}
                keyOf={(row) => row.id}
                empty="Nothing has been sent to it."
                columns={{
                  Made: ({ createdAt }) => <When time={createdAt} />,
                  Type: ({ type }) => <TypeName type={type} />,
                  Status: ({ status }) => status,
                  Answer: (message) =>
                    message.error ?? (message.status === 'acknowledged' && <Reply id={message.id} />),
                }}
              />
            </Section>
          )}
        </>
      )}
    </Loaded>
  );
}
