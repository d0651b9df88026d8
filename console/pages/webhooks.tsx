import { useState } from 'preact/hooks';
import { filterInWords } from '../../src/client/plain-words.js';
import { WEBHOOK_ORDERS, type WebhookDocument } from '../../src/wire/api.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { DeadEvents } from '../parts/dead-events.js';
import {
  BACKLOG_COLUMNS,
  Badge,
  DeadCount,
  Facts,
  ItemLink,
  Loaded,
  Once,
  Section,
  Table,
  When,
} from '../parts/display.js';
import { Field, FilterFields, filterOf, Form, type Values } from '../parts/form.js';
import { Paged } from '../parts/paged.js';
import { hub } from '../session.js';

const ORDER_WORDS = { log: 'one at a time, in order', peer: 'in order for each peer', none: 'in any order' };

const State = ({ enabled, failures, error, warning, dead }: WebhookDocument) => (
  <>
    <Badge tone={!enabled ? 'bad' : failures + dead > 0 || error || warning ? 'warn' : 'good'}>
      {!enabled ? 'disabled' : failures > 0 || error ? 'failing' : 'enabled'}
    </Badge>{' '}
    {error ?? warning}
  </>
);

export function Webhooks() {
  const [issued, setIssued] = useState<{ url: string; secret: string }>();
  const add = async (values: Values) =>
    setIssued(
      await hub().webhooks.add({
        url: values('url')?.trim() ?? '',
        filter: filterOf(values),
        order: WEBHOOK_ORDERS.find((order) => order === values('order')),
      }),
    );
  return (
    <>
      <Section title="All webhooks">
        <Paged load={hub().webhooks.list} size={25}>
          {(webhooks) => (
            <Table
              rows={webhooks}
              keyOf={({ id }) => id}
              empty="There are none. A webhook posts each new event to your application."
              columns={{
                URL: ({ url, id }) => (
                  <ItemLink page="webhooks" id={id}>
                    {url}
                  </ItemLink>
                ),
                Events: ({ filter }) => filterInWords(filter),
                ...BACKLOG_COLUMNS,
                Dead: DeadCount,
                State,
              }}
            />
          )}
        </Paged>
      </Section>
      <Section title="Add a webhook">
        <Form submit="Add webhook" onSubmit={add}>
          <Field label="URL" name="url" required hint="https://" />
          <FilterFields />
          <Field label="Order" name="order" choices={WEBHOOK_ORDERS} words={ORDER_WORDS} />
        </Form>
        {issued && <Once title={`The signing secret for ${issued.url}`} secret={issued.secret} />}
      </Section>
    </>
  );
}

function Controls({ id, enabled, failures, order }: WebhookDocument) {
  const [secret, setSecret] = useState<string>();
  return (
    <>
      <div class="row">
        <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().webhooks.update(id, { enabled: !enabled })} />
        <Action
          label="New secret"
          confirm="Give it a new secret? Requests are signed with both for a time, 24 hours by default."
          work={async () => setSecret((await hub().webhooks.rotate(id)).secret)}
        />
        {failures > 0 && order === 'log' && (
          <Action
            label="Skip event"
            confirm="Skip the failing event? It will not be delivered."
            work={() => hub().webhooks.skip(id)}
          />
        )}
        <Action
          label="Remove"
          confirm="Remove this webhook?"
          work={() =>
            hub()
              .webhooks.remove(id)
              .then(() => (location.hash = '#/webhooks'))
          }
        />
      </div>
      {secret && <Once title="The new signing secret" secret={secret} />}
    </>
  );
}

export const Webhook = ({ id }: { id: string }) => (
  <Loaded from={useLive(() => hub().webhooks.get(id), [id])}>
    {(webhook) => (
      <>
        <Section title="State">
          <Facts
            facts={{
              URL: webhook.url,
              State: <State {...webhook} />,
              Events: filterInWords(webhook.filter),
              Order: ORDER_WORDS[webhook.order],
              Pending: BACKLOG_COLUMNS.Pending(webhook),
              Lag: BACKLOG_COLUMNS.Lag(webhook),
              'Next attempt': webhook.nextAttemptAt && <When time={webhook.nextAttemptAt} />,
            }}
          />
          <Controls {...webhook} />
        </Section>
        {(webhook.order !== 'log' || webhook.dead > 0) && <DeadEvents of="webhooks" id={id} />}
        <Section title="Attempts">
          <Paged load={(paging) => hub().webhooks.attempts(id, paging)} size={20} labels={['Newer', 'Older']}>
            {(attempts) => (
              <Table
                rows={attempts}
                keyOf={({ eventId, at }) => eventId + at}
                empty="No recent delivery attempts."
                columns={{
                  Time: ({ at }) => <When time={at} />,
                  Event: ({ eventId }) => eventId,
                  Took: ({ durationMs }) => `${durationMs} ms`,
                  Outcome: ({ error }) => (
                    <>
                      <Badge tone={error ? 'bad' : 'good'}>{error ? 'failed' : 'delivered'}</Badge> {error}
                    </>
                  ),
                }}
              />
            )}
          </Paged>
        </Section>
      </>
    )}
  </Loaded>
);
