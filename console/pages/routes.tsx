import type { RouteDocument } from '../../src/wire/api.js';
import { all, hub, useLive } from '../hub.js';
import { Action, Field, FilterFields, filterOf, Form } from '../parts/controls.js';
import { Badge, filterInWords, Loaded, PeerLink, Section, Table } from '../parts/display.js';

const actions = ({ id, enabled }: RouteDocument) => (
  <div class="row">
    <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().routes.update(id, { enabled: !enabled })} />
    <Action label="Remove" confirm="Remove this route?" work={() => hub().routes.remove(id)} />
  </div>
);

export function Routes() {
  return (
    <>
      <Section title="Add a route">
        <Form
          submit="Add route"
          onSubmit={(values) =>
            hub().routes.add({ from: filterOf(values), to: { peer: values('to')?.trim() ?? '', type: values('as') } })
          }
        >
          <FilterFields />
          <Field label="To peer" name="to" required />
          <Field label="As type" name="as" hint="the same" />
        </Form>
      </Section>
      <Section title="All routes">
        <Loaded from={useLive(() => all(hub().routes.list))}>
          {(routes) => (
            <Table
              rows={routes}
              keyOf={({ id }) => id}
              empty="There are none. A route turns events into messages for another peer."
              columns={{
                From: ({ from }) => filterInWords(from),
                To: ({ to }) => (
                  <>
                    <PeerLink id={to.peer} /> {to.type && `as ${to.type}`}
                  </>
                ),
                State: ({ enabled }) => (
                  <Badge tone={enabled ? 'good' : 'bad'}>{enabled ? 'enabled' : 'disabled'}</Badge>
                ),
                Actions: actions,
              }}
            />
          )}
        </Loaded>
      </Section>
    </>
  );
}
