import { useState } from 'preact/hooks';
import { allItems } from '../../src/client/hub-client.js';
import { filterInWords } from '../../src/client/plain-words.js';
import type { WebhookDocument } from '../../src/wire/api.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Badge, Loaded, Once, Section, Table } from '../parts/display.js';
import { Field, FilterFields, filterOf, Form } from '../parts/form.js';
import { hub } from '../session.js';

const State = ({ enabled, failures, error }: WebhookDocument) => (
  <>
    <Badge tone={!enabled ? 'bad' : failures > 0 ? 'warn' : 'good'}>
      {!enabled ? 'disabled' : failures > 0 ? 'failing' : 'healthy'}
    </Badge>{' '}
    {error}
  </>
);

export function Webhooks() {
  const [issued, setIssued] = useState<{ url: string; secret: string }>();
  const actions = ({ id, url, enabled, failures }: WebhookDocument) => (
    <div class="row">
      <Action label={enabled ? 'Disable' : 'Enable'} work={() => hub().webhooks.update(id, { enabled: !enabled })} />
      <Action
        label="New secret"
        confirm="Give it a new secret? The old one also signs until the overlap ends."
        work={async () => setIssued({ url, ...(await hub().webhooks.rotate(id)) })}
      />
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
            setIssued(await hub().webhooks.add({ url: values('url')?.trim() ?? '', filter: filterOf(values) }))
          }
        >
          <Field label="URL" name="url" required hint="https://" />
          <FilterFields />
        </Form>
        {issued && <Once title={`The signing secret for ${issued.url}`} secret={issued.secret} />}
      </Section>
      <Section title="All webhooks">
        <Loaded from={useLive(() => allItems(hub().webhooks.list))}>
          {(webhooks) => (
            <Table
              rows={webhooks}
              keyOf={({ id }) => id}
              empty="There are none. A webhook posts each new event to your application."
              columns={{
                URL: ({ url, id }) => (
                  <>
                    {url} <div class="quiet">{id}</div>
                  </>
                ),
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
