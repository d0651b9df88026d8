import { allItems } from '../../src/client/hub-client.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Loaded, PeerLink, Section, Table, When } from '../parts/display.js';
import { hub } from '../session.js';

export function Pairings() {
  return (
    <Section title="Waiting for a code">
      <p class="quiet">Give out a code only if the client shows the same fingerprint.</p>
      <Loaded from={useLive(() => allItems(hub().pairings.list))}>
        {(pairings) => (
          <Table
            rows={pairings}
            keyOf={({ peerId, fingerprint }) => peerId + fingerprint}
            empty="No client is waiting. One appears here when a Yonexus peer first connects."
            columns={{
              Peer: ({ peerId }) => <PeerLink id={peerId} />,
              Code: ({ code, notificationError }) =>
                code ? (
                  <code class="secret">{code}</code>
                ) : (
                  (notificationError ?? 'The code is not ready yet, or your token is not an admin token.')
                ),
              Fingerprint: ({ fingerprint }) => <code>{fingerprint}</code>,
              From: ({ address }) => address,
              Expires: ({ expiresAt }) => <When time={expiresAt} />,
              Action: ({ peerId }) => (
                <Action
                  label="Cancel"
                  confirm={`Cancel all pending pairings of ${peerId}?`}
                  work={() => hub().pairings.clear(peerId)}
                />
              ),
            }}
          />
        )}
      </Loaded>
    </Section>
  );
}
