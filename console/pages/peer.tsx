import { useState } from 'preact/hooks';
import { diagnose } from '../../src/client/diagnosis.js';
import { typedPayload } from '../../src/client/plain-words.js';
import type { KeySecret, PeerDocument } from '../../src/wire/api.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Facts, LastSeen, Loaded, PeerState, Section, Table, Tags, Warning, When } from '../parts/display.js';
import { Field, Form, type Values } from '../parts/form.js';
import { MessageList } from '../parts/message-list.js';
import { Snippet } from '../parts/snippet.js';
import { hub, may, team } from '../session.js';
import { PeerEditor } from './peer-editor.js';
import { Refusals } from './refusals.js';

async function load(id: string) {
  const api = hub();
  const peer = await api.peers.get(id);
  // Keys and the audit log concern the whole hub.
  if (team()) return { peer, keys: [] };
  const [keys, diagnosis] = await Promise.all([api.keys.list({ peer: id }), diagnose(api, peer)]);
  return { peer, keys: keys.items, diagnosis };
}

function Controls({ peer, hasKeys }: { peer: PeerDocument; hasKeys: boolean }) {
  const { id, enabled, revoked, protocol } = peer;
  const [issued, setIssued] = useState<KeySecret>();
  const [isEditing, setEditing] = useState(false);
  return (
    <>
      <div class="row">
        {!revoked && (
          <>
            <button aria-pressed={isEditing} disabled={!may('admin')} onClick={() => setEditing(!isEditing)}>
              Edit
            </button>
            {hasKeys && (
              <Action
                label="Rotate key"
                confirm={`Give ${id} a new key? The old one goes on working for a time, 24 hours by default.`}
                work={async () => setIssued(await hub().keys.rotate(id))}
              />
            )}
            <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().peers.update(id, { enabled: !enabled })} />
            {protocol === 'yonexus' && (
              <Action label="Reset pairing" confirm={`Make ${id} pair again?`} work={() => hub().peers.reset(id)} />
            )}
            <Action
              label="Revoke"
              confirm={`Revoke ${id}? Its keys will never be accepted again.`}
              work={() => hub().peers.revoke(id)}
            />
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
      {isEditing && <PeerEditor peer={peer} onDone={() => setEditing(false)} />}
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
      {({ peer, keys, diagnosis }) => (
        <>
          <Section title="State">
            <Facts
              facts={{
                Status: <PeerState peer={peer} />,
                'Last seen': <LastSeen peer={peer} />,
                Protocol: peer.protocol,
                Trust: peer.trust,
                Tags: peer.tags.length > 0 ? <Tags tags={peer.tags} /> : null,
                Presence: peer.announcePresence ? 'logged as events' : null,
                'Enrolment key': peer.enrolmentId,
                Notes: peer.notes,
                'Public key': peer.publicKey && <code>{peer.publicKey}</code>,
                Settings: Object.keys(peer.settings).length > 0 ? <code>{JSON.stringify(peer.settings)}</code> : null,
              }}
            />
            {peer.warnings.map((warning) => (
              <Warning text={warning} />
            ))}
            <Controls peer={peer} hasKeys={keys.length > 0} />
          </Section>
          {diagnosis && <Refusals {...diagnosis} isOnline={peer.status === 'online'} />}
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
                  <Field label="Queue if offline" name="queue" kind="checkbox" />
                  <Field label="Payload" name="payload" kind="long" hint="JSON or text" />
                </Form>
              )}
              <MessageList filter={{ peer: id }} size={10} empty="Nothing has been sent to it." />
            </Section>
          )}
        </>
      )}
    </Loaded>
  );
}
