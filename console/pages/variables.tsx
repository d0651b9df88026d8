import { useState } from 'preact/hooks';
import type { VariablesDocument } from '../../src/envctl/wire/api.js';
import { Action } from '../parts/action.js';
import { Section, Table } from '../parts/display.js';
import { Field, Form, type Values } from '../parts/form.js';
import { hub } from '../session.js';

/** Values are fetched only on request, since each reading is audited. */
export function Variables({ team, environments }: { team: string; environments: string[] }) {
  const [chosen, setChosen] = useState(environments[0] ?? '');
  const [fetched, setShown] = useState<VariablesDocument & { environment: string }>();
  const shown = fetched?.environment === chosen ? fetched : undefined;
  const [lastSet, setLastSet] = useState<string>();
  const show = async () => setShown({ ...(await hub().envctl.variables(team, chosen)), environment: chosen });
  const set = async (values: Values) => {
    setLastSet((await hub().envctl.set(team, chosen, values('key')?.trim() ?? '', values('value') ?? '')).key);
    if (shown) await show();
  };
  return (
    <Section title="Variables">
      <div class="row">
        <Field
          label="Environment"
          name="environment"
          choices={environments}
          onChoice={(choice) => (setChosen(choice), setShown(undefined), setLastSet(undefined))}
        />
        <Action
          label={shown ? 'Hide values' : 'Show values'}
          work={shown ? () => Promise.resolve(setShown(undefined)) : show}
        />
      </div>
      {shown?.warnings.map((warning) => (
        <p class="warning">{warning}</p>
      ))}
      {shown && (
        <Table
          rows={Object.entries(shown.variables)}
          keyOf={([key]) => key}
          empty="This environment has no variables."
          columns={{
            Name: ([key]) => key,
            Value: ([, value]) => <code>{value}</code>,
            Action: ([key]) => (
              <Action
                label="Delete"
                confirm={`Delete ${key}?`}
                work={() => hub().envctl.unset(team, chosen, key).then(show)}
              />
            ),
          }}
        />
      )}
      <Form submit="Set variable" onSubmit={set}>
        <Field label="Variable" name="key" required />
        <Field label="Value" name="value" kind="password" required />
      </Form>
      <p role="status">{lastSet && `${lastSet} is set in ${chosen}.`}</p>
    </Section>
  );
}
