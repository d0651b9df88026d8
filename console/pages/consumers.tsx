import { filterInWords } from '../../src/client/plain-words.js';
import { CONSUMER_ORDERS, type ConsumerDocument } from '../../src/wire/consumer-api.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { DeadEvents } from '../parts/dead-events.js';
import {
  BACKLOG_COLUMNS,
  DeadCount,
  Facts,
  ItemLink,
  Loaded,
  Section,
  Table,
  Tags,
  Warning,
} from '../parts/display.js';
import { Field, FilterFields, filterOf, Form, type Values } from '../parts/form.js';
import { Paged } from '../parts/paged.js';
import { hub } from '../session.js';

const ORDER_WORDS = { peer: 'in order for each peer', none: 'in any order' };

const add = (values: Values) =>
  hub().consumers.add({
    name: values('name')?.trim() ?? '',
    filter: filterOf(values),
    start: values('start'),
    order: CONSUMER_ORDERS.find((order) => order === values('order')),
  });

const eventsOf = ({ filter, tags, warning }: ConsumerDocument) => (
  <>
    {filterInWords(filter)}
    {tags && (
      <div>
        limited to <Tags tags={tags} />
      </div>
    )}
    <Warning text={warning} />
  </>
);

export const Consumers = () => (
  <>
    <Section title="All consumers">
      <Paged load={hub().consumers.list} size={25}>
        {(consumers) => (
          <Table
            rows={consumers}
            keyOf={({ name }) => name}
            empty="There are none. A consumer lets several workers share the events."
            columns={{
              Name: ({ name }) => <ItemLink page="consumers" id={name} />,
              Events: eventsOf,
              ...BACKLOG_COLUMNS,
              Claimed: ({ claimed }) => claimed.toLocaleString(),
              Dead: DeadCount,
            }}
          />
        )}
      </Paged>
    </Section>
    <Section title="Add a consumer">
      <Form submit="Add consumer" needs="send" onSubmit={add}>
        <Field label="Name" name="name" required />
        <FilterFields />
        <Field
          label="Start from"
          name="start"
          choices={['now', 'oldest']}
          words={{ now: 'new events', oldest: 'the oldest event' }}
        />
        <Field label="Order" name="order" choices={CONSUMER_ORDERS} words={ORDER_WORDS} />
      </Form>
    </Section>
  </>
);

export const Consumer = ({ id }: { id: string }) => (
  <Loaded from={useLive(() => hub().consumers.get(id), [id])}>
    {(consumer) => (
      <>
        <Section title="State">
          <Facts
            facts={{
              Events: eventsOf(consumer),
              Order: ORDER_WORDS[consumer.order],
              Pending: BACKLOG_COLUMNS.Pending(consumer),
              Lag: BACKLOG_COLUMNS.Lag(consumer),
              Claimed: consumer.claimed.toLocaleString(),
              Dead: <DeadCount {...consumer} />,
              Lease: `${consumer.leaseSeconds} s`,
              Attempts: consumer.maxAttempts,
            }}
          />
          <Action
            label="Remove"
            needs="send"
            confirm={`Remove ${id}, with its place in the log and its dead events?`}
            work={() =>
              hub()
                .consumers.remove(id)
                .then(() => (location.hash = '#/consumers'))
            }
          />
        </Section>
        <DeadEvents of="consumers" id={id} />
      </>
    )}
  </Loaded>
);
