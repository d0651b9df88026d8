import { useState } from 'preact/hooks';
import { useLive, useRemembered } from '../hooks.js';
import { Badge, Loaded, PeerLink, Section, Table, When } from '../parts/display.js';
import { Field, Form } from '../parts/form.js';
import { Pager } from '../parts/pager.js';
import { hub } from '../session.js';

export function Audit() {
  const [query, setQuery] = useRemembered<{ peer?: string; outcome?: string }>('audit', {});
  const [cursor, setCursor] = useState<string | null>();
  return (
    <Section title="Admin actions, connections and refusals">
      <Form
        submit="Filter"
        needs="read"
        keep
        onSubmit={(values) => (setQuery({ peer: values('peer')?.trim(), outcome: values('outcome') }), setCursor(null))}
      >
        <Field label="Peer" name="peer" hint="any" initial={query.peer} />
        <Field label="Outcome" name="outcome" choices={['', 'ok', 'refused']} initial={query.outcome} />
      </Form>
      <Loaded from={useLive(() => hub().audit({ ...query, cursor, limit: 50 }), [query, cursor])}>
        {(page) => (
          <>
            <Table
              rows={page.items}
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
            <Pager page={page} cursor={cursor} labels={['Newest', 'Older']} go={setCursor} />
          </>
        )}
      </Loaded>
    </Section>
  );
}
