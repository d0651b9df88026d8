import { useState } from 'preact/hooks';
import { ROLES, type VariablesDocument } from '../../src/envctl/wire/api.js';
import { all, hub, useLive } from '../hub.js';
import { Action, Field, Form, type Values } from '../parts/controls.js';
import { Loaded, Once, Section, Table } from '../parts/display.js';

/** Values are fetched only on request, since each reading is audited. */
function Variables({ team, environments }: { team: string; environments: string[] }) {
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

function Invite({ team }: { team: string }) {
  const [code, setCode] = useState<string>();
  const invite = async (values: Values) => {
    const environments = values('environments')
      ?.split(/[\s,]+/)
      .filter(Boolean);
    setCode(
      (
        await hub().envctl.invite(team, {
          name: values('name') ?? '',
          pubkeyHash: values('hash')?.trim() ?? '',
          role: values('role'),
          environments,
        })
      ).code,
    );
  };
  return (
    <Section title="Invite">
      <Form submit="Invite" onSubmit={invite}>
        <Field label="Invitee" name="name" required />
        <Field label="Key hash" name="hash" required hint="64 hex digits" />
        <Field label="Role" name="role" choices={['member', ...ROLES.filter((role) => role !== 'member')]} />
        <Field label="Environments" name="environments" hint="the policy's" />
      </Form>
      {code && <Once title="The invite code" secret={code} />}
    </Section>
  );
}

const load = async (name: string) => ({
  team: await hub().envctl.team(name),
  proposals: await all((paging) => hub().envctl.proposals(name, paging)),
});

export function Team({ id: name }: { id: string }) {
  return (
    <Loaded from={useLive(() => load(name), [name])}>
      {({ team, proposals }) => (
        <>
          <Section title="Members">
            <Table
              rows={team.members}
              keyOf={({ publicKey }) => publicKey}
              empty="It has no members."
              columns={{
                Name: (member) => member.name,
                Role: ({ role }) => role,
                Environments: ({ environments }) => environments.join(', '),
                Fingerprint: ({ fingerprint }) => <code>{fingerprint}</code>,
                Action: (member) => (
                  <Action
                    label="Remove"
                    confirm={`Propose to remove ${member.name}?`}
                    work={() => hub().envctl.propose(name, { action: 'remove_member', member: member.publicKey })}
                  />
                ),
              }}
            />
          </Section>
          <Section title="Proposals">
            <Table
              rows={proposals}
              keyOf={({ hash }) => hash}
              empty="Nothing waits for approval."
              columns={{
                Change: ({ summary }) => summary,
                By: ({ proposedBy }) => proposedBy,
                Approvals: ({ approvedBy, approvalsRequired, status }) =>
                  `${approvedBy.length} of ${approvalsRequired}${status === 'denied' ? ', denied here' : ''}`,
                Actions: ({ hash }) => (
                  <div class="row">
                    <Action label="Approve" work={() => hub().envctl.decide(name, hash, 'approve')} />
                    <Action label="Deny" work={() => hub().envctl.decide(name, hash, 'deny')} />
                  </div>
                ),
              }}
            />
          </Section>
          <Variables team={name} environments={team.environments} />
          <Invite team={name} />
        </>
      )}
    </Loaded>
  );
}
