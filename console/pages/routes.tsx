import { filterInWords, targetInWords } from '../../src/client/plain-words.js';
import type { RouteDocument } from '../../src/wire/api.js';
import { Action } from '../parts/action.js';
import { BACKLOG_COLUMNS, Badge, ItemLink, Section, Table } from '../parts/display.js';
import { Field, FilterFields, filterOf, Form, type Values } from '../parts/form.js';
import { MessageList } from '../parts/message-list.js';
import { Paged } from '../parts/paged.js';
import { hub } from '../session.js';

const add = (values: Values) =>
  hub().routes.add({
    from: filterOf(values),
    to: {
      peer: values('to.peer')?.trim(),
      tag: values('to.tag')?.trim(),
      type: values('to.type'),
      addressed: values('addressed') !== undefined,
      withSender: values('withSender') !== undefined,
    },
  });

const State = ({ enabled, warning }: RouteDocument) => (
  <>
    <Badge tone={!enabled ? 'bad' : warning ? 'warn' : 'good'}>{enabled ? 'enabled' : 'disabled'}</Badge> {warning}
  </>
);

const actions = ({ id, enabled }: RouteDocument) => (
  <div class="row">
    <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().routes.update(id, { enabled: !enabled })} />
    <Action label="Remove" confirm="Remove this route?" work={() => hub().routes.remove(id)} />
  </div>
);

export const Routes = () => (
  <>
    <Section title="All routes">
      <Paged load={hub().routes.list} size={25}>
        {(routes) => (
          <Table
            rows={routes}
            keyOf={({ id }) => id}
            empty="There are none. A route turns events into messages for other peers."
            columns={{
              From: ({ id, from }) => (
                <ItemLink page="routes" id={id}>
                  {filterInWords(from)}
                </ItemLink>
              ),
              To: ({ to }) => `${targetInWords(to)}${to.type ? `, as ${to.type}` : ''}`,
              ...BACKLOG_COLUMNS,
              State,
              Actions: actions,
            }}
          />
        )}
      </Paged>
    </Section>
    <Section title="Add a route">
      <Form submit="Add route" onSubmit={add}>
        <FilterFields />
        <Field label="To peer" name="to.peer" />
        <Field label="Or to tag" name="to.tag" />
        <Field label="Message type" name="to.type" hint="the same" />
        <Field label="Payload is PEER::TEXT" name="addressed" kind="checkbox" />
        <Field label="Add the sender's id" name="withSender" kind="checkbox" />
      </Form>
    </Section>
  </>
);

export const Route = ({ id }: { id: string }) => (
  <Section title="Messages that this route has made">
    <MessageList filter={{ route: id }} empty="It has made none yet." />
  </Section>
);
