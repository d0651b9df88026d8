import { useState } from 'preact/hooks';
import type { WebhookDocument } from '../../src/wire/api.js';
import { all, hub, useLive } from '../hub.js';
import { Action, Field, FilterFields, filterOf, Form } from '../parts/controls.js';
import { Badge, filterInWords, Loaded, Once, Section, Table } from '../parts/display.js';

const State = ({ enabled, failures, error }: WebhookDocument) => (
  <>
    <Badge tone={!enabled ? 'bad' : failures > 0 ? 'warn' : 'good'}>
      {!enabled ? 'disabled' : failures > 0 ? 'failing' : 'healthy'}
    </Badge>{' '}
    {error}
  </>
);

export function Webhooks() {
  const [secret, setSecret] = useState<string>();
  const actions = ({ id, enabled, failures }: WebhookDocument) => (
    <div class="row">
      <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().webhooks.update(id, { enabled: !enabled })} />
      <Action label="New secret" work={async () => setSecret((await hub().webhooks.rotate(id)).secret)} />
      {failures > 0 && (
        <Action label="Skip event" confirm="Never deliver the event that fails?" work={() => hub().webhooks.skip(id)} />
      )}
      <Action label="Remove" confirm="Remove this webhook?" work={() => hub().webhooks.remove(id)} />
    </div>
  );
  return (
    <>
      <Section title="Add a webhook">
        <Form
          submit="Add webhook"
          onSubmit={async (values) =>
            setSecret((await hub().webhooks.add({ url: values('url')?.trim() ?? '', filter: filterOf(values) })).secret)
          }
        >
          <Field label="URL" name="url" required hint="https://" />
          <FilterFields />
        </Form>
        {secret && <Once title="The signing secret" secret={secret} />}
      </Section>
      <Section title="All webhooks">
        <Loaded from={useLive(() => all(hub().webhooks.list))}>
          {(webhooks) => (
            <Table
              rows={webhooks}
              keyOf={({ id }) => id}
              empty="There are none. A webhook posts each new event to your application."
              columns={{
                URL: ({ url }) => url,
                Events: ({ filter }) => filterInWords(filter),
                State,
                Actions: actions,
              }}
            />
          )}
        </Loaded>
      </Section>
    </>
  );
}
