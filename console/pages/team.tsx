import { useState } from 'preact/hooks';
import { allItems } from '../../src/client/hub-client.js';
import { type Approvals, ROLES, type TeamChange } from '../../src/envctl/wire/api.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Loaded, Once, Section, Table } from '../parts/display.js';
import { Field, Form, type Values } from '../parts/form.js';
import { hub } from '../session.js';
import { Variables } from './variables.js';

const environmentsIn = (values: Values) =>
  values('environments')
    ?.split(/[\s,]+/)
    .filter(Boolean);

const CHANGE_NAMES: Record<string, TeamChange['action']> = {
  'grant environments': 'grant',
  'revoke environments': 'revoke',
  'change a role': 'change_role',
  'add an environment': 'add_env',
  'remove an environment': 'remove_env',
};

function Change({ team }: { team: string }) {
  const [action, setAction] = useState<TeamChange['action']>('grant');
  const [outcome, setOutcome] = useState<string>();
  const propose = async (values: Values) => {
    const change = {
      action,
      member: values('member')?.trim(),
      role: values('role'),
      environments: environmentsIn(values),
    };
    const { status, summary, hint } = await hub().envctl.propose(team, change);
    setOutcome(`${status === 'committed' ? 'Done' : 'Proposed'}: ${summary}. ${hint ?? ''}`);
  };
  return (
    <Section title="Change the team">
      <Form submit="Propose" onSubmit={propose} keep>
        <Field
          label="Change"
          name="action"
          choices={Object.keys(CHANGE_NAMES)}
          onChoice={(name) => setAction(CHANGE_NAMES[name] ?? action)}
        />
        {!action.endsWith('_env') && <Field label="Member" name="member" required hint="name or fingerprint" />}
        {action === 'change_role' ? (
          <Field key="role" label="New role" name="role" choices={ROLES} />
        ) : (
          <Field key="environments" label="Environment names" name="environments" required />
        )}
      </Form>
      <p role="status">{outcome}</p>
      <Action
        label="Leave the team"
        confirm={`Have the hub leave ${team}?`}
        work={() => hub().envctl.propose(team, { action: 'leave_team' })}
      />
    </Section>
  );
}

function Invite({ team }: { team: string }) {
  const [code, setCode] = useState<string>();
  const invite = async (values: Values) => {
    const environments = environmentsIn(values);
    setCode(
      (
        await hub().envctl.invite(team, {
          name: values('name') ?? '',
          publicKey: values('publicKey')?.trim() || undefined,
          pubkeyHash: values('pubkeyHash')?.trim() || undefined,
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
        <Field label="Public key" name="publicKey" hint="from envctl whoami --verbose" />
        <Field label="Key hash" name="pubkeyHash" hint="in place of the key" />
        <Field label="Role" name="role" choices={['member', ...ROLES.filter((role) => role !== 'member')]} />
        <Field label="Environments" name="environments" hint="the policy's" />
      </Form>
      {code && <Once title="The invite code" secret={code} />}
    </Section>
  );
}

function Approver({ team, approvals }: { team: string; approvals: Approvals }) {
  const isHub = approvals === 'hub';
  return (
    <>
      <p>
        {isHub ? "The hub's operator approves changes." : 'Members approve changes, but envctl daemons cannot approve.'}
      </p>
      <Action
        label={isHub ? 'Leave approvals to members' : 'Let the hub approve'}
        confirm={isHub ? undefined : `Commit the hub's changes to ${team} without waiting for members?`}
        work={() => hub().envctl.update(team, { approvals: isHub ? 'members' : 'hub' })}
      />
    </>
  );
}

const load = async (name: string) => ({
  team: await hub().envctl.team(name),
  proposals: await allItems((paging) => hub().envctl.proposals(name, paging)),
});

export function Team({ id: name }: { id: string }) {
  return (
    <Loaded from={useLive(() => load(name), [name])}>
      {({ team, proposals }) => (
        <>
          {team.warnings.map((warning) => (
            <p class="warning">{warning}</p>
          ))}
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
            <Approver team={name} approvals={team.approvals} />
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
          <Change team={name} />
        </>
      )}
    </Loaded>
  );
}
