import { allItems } from '../../src/client/hub-client.js';
import { useLive } from '../hooks.js';
import { Loaded, Section, Table } from '../parts/display.js';
import { Field, Form } from '../parts/form.js';
import { hub } from '../session.js';

const load = async () => ({ identity: (await hub().node()).envctl, teams: await allItems(hub().envctl.teams) });

export function Teams() {
  return (
    <Loaded from={useLive(load)}>
      {({ identity, teams }) =>
        identity ? (
          <>
            <Section title="Teams">
              <Table
                rows={teams}
                keyOf={({ name }) => name}
                empty="The hub is in no team yet."
                columns={{
                  Team: ({ name }) => <a href={`#/envctl/${encodeURIComponent(name)}`}>{name}</a>,
                  "Hub's role": ({ hubRole, dissolved }) => (dissolved ? 'dissolved' : (hubRole ?? 'none')),
                  Members: ({ members }) => members.length,
                  Environments: ({ environments }) => environments.join(', '),
                }}
              />
            </Section>
            <Section title="Create a team">
              <Form submit="Create team" onSubmit={(values) => hub().envctl.create(values('name')?.trim() ?? '')}>
                <Field label="Team name" name="name" required />
              </Form>
            </Section>
            <Section title="Join a team">
              <p>
                Ask for an invite for the public key <code>{identity.publicKey}</code>, or from another hub for the key
                hash <code>{identity.pubkeyHash}</code>. Joining may take half a minute.
              </p>
              <Form
                submit="Join"
                onSubmit={(values) => hub().envctl.join(values('code') ?? '', values('peerId')?.trim() ?? '')}
              >
                <Field label="Invite code" name="code" required />
                <Field label="Peer that sent the invite" name="peerId" required />
              </Form>
            </Section>
          </>
        ) : (
          <p class="quiet">envctl is off. Set HANDFAST_ENVCTL_PORT, usually to 7834, and restart the hub.</p>
        )
      }
    </Loaded>
  );
}
