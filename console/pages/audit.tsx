import { useState } from 'preact/hooks';
import { hub, useLive } from '../hub.js';
import { Field, Form } from '../parts/controls.js';
import { Badge, Loaded, PeerLink, Section, Table, When } from '../parts/display.js';

export function Audit() {
  const [query, setQuery] = useState<{ peer?: string; outcome?: string; cursor?: string | null }>({});
  return (
    <Section title="Admin actions, connections and refusals">
      <Form
        submit="Filter"
        keep
        onSubmit={(values) => Promise.resolve(setQuery({ peer: values('peer')?.trim(), outcome: values('outcome') }))}
      >
        <Field label="Peer" name="peer" hint="any" />
        <Field label="Outcome" name="outcome" choices={['', 'ok', 'refused']} />
      </Form>
      <Loaded from={useLive(() => hub().audit({ ...query, limit: 50 }), [query])}>
        {({ items, hasMore, nextCursor }) => (
          <>
            <Table
              rows={items}
              keyOf={({ id }) => id}
              empty="Nothing matches."
              columns={{
                Time: ({ lastAt }) => <When time={lastAt} />,
                Action: ({ action, outcome, count }) => (
                  <>
                    {action} {outcome === 'refused' && <Badge tone="bad">refused</Badge>} {count > 1 && `×${count}`}
                  </>
                ),
                Peer: ({ peerId }) => <PeerLink id={peerId} />,
                By: ({ actor, address }) => actor ?? address,
                Detail: ({ detail, reason }) => detail ?? reason,
              }}
            />
            <div class="row">
              {query.cursor && <button onClick={() => setQuery({ ...query, cursor: undefined })}>Newest</button>}
              {hasMore && <button onClick={() => setQuery({ ...query, cursor: nextCursor })}>Older</button>}
            </div>
          </>
        )}
      </Loaded>
    </Section>
  );
}
