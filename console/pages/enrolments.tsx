import { useState } from 'preact/hooks';
import type { Trust } from '../../src/wire/api.js';
import type { EnrolmentDocument } from '../../src/wire/enrolment-api.js';
import { Action } from '../parts/action.js';
import { Badge, Once, Section, Table, Tags, When } from '../parts/display.js';
import {
  ExpiryField,
  Field,
  Form,
  numberOf,
  PresenceField,
  TagsField,
  tagsOf,
  TrustField,
  type Values,
} from '../parts/form.js';
import { Paged } from '../parts/paged.js';
import { originForPeers, socketUrl } from '../parts/snippet.js';
import { hub } from '../session.js';

const STATES = { active: 'active', used_up: 'used up', expired: 'expired' };

async function create(values: Values) {
  const { protocol, key, idPrefix } = await hub().enrolments.create({
    protocol: values('protocol') ?? '',
    uses: numberOf(values('uses')),
    expiresInSeconds: numberOf(values('expiresInSeconds')),
    idPrefix: values('idPrefix')?.trim(),
    tags: tagsOf(values),
    trust: values('trust') as Trust,
    announcePresence: values('announcePresence') !== undefined,
  });
  const [ports, id] = [await hub().ports(), `${idPrefix}NAME`];
  const command =
    protocol === 'http'
      ? `curl -H "Authorization: Bearer ${key}" \\\n  -d '{"id": "${id}"}' ${originForPeers(ports)}/peer/v1/enrol`
      : `handfast connect ${socketUrl(ports)} --id ${id} --enrolment-key ${key}`;
  return { key, command };
}

const actions = ({ id, uses, usesLeft }: EnrolmentDocument) => (
  <div class="row">
    <Action
      label="Withdraw"
      confirm="Withdraw this key? The peers that it admitted stay."
      work={() => hub().enrolments.withdraw(id)}
    />
    {usesLeft < uses && (
      <Action
        label="Withdraw and revoke peers"
        confirm={`Withdraw this key, and revoke for good the peers that it admitted (${uses - usesLeft})?`}
        work={() => hub().enrolments.withdrawAndRevoke(id)}
      />
    )}
  </div>
);

export function Enrolments() {
  const [issued, setIssued] = useState<{ key: string; command: string }>();
  return (
    <>
      <Section title="Create an enrolment key">
        <p class="quiet">With such a key, agents and devices add themselves as peers.</p>
        <Form submit="Create key" onSubmit={async (values) => setIssued(await create(values))}>
          <Field label="Protocol" name="protocol" choices={['yonexus', 'http']} />
          <Field label="Uses" name="uses" hint="1" />
          <ExpiryField />
          <Field label="Peer ids start with" name="idPrefix" hint="anything" />
          <TagsField />
          <TrustField />
          <PresenceField />
        </Form>
        {issued && (
          <Once title="The enrolment key" secret={issued.key}>
            <p>On a device:</p>
            <pre>{issued.command}</pre>
          </Once>
        )}
      </Section>
      <Section title="All enrolment keys">
        <Paged load={hub().enrolments.list}>
          {(keys) => (
            <Table
              rows={keys}
              keyOf={({ id }) => id}
              empty="There are none."
              columns={{
                Key: ({ id, state }) => (
                  <>
                    {id} <Badge tone={state === 'active' ? 'good' : 'plain'}>{STATES[state]}</Badge>
                  </>
                ),
                'Protocol and trust': ({ protocol, idPrefix, trust }) => (
                  <>
                    {protocol}, {trust} trust{idPrefix && <div class="quiet">named {idPrefix}…</div>}
                  </>
                ),
                Tags: ({ tags }) => <Tags tags={tags} />,
                'Uses left': ({ uses, usesLeft }) => `${usesLeft} of ${uses}`,
                Expires: ({ expiresAt }) => <When time={expiresAt} />,
                Actions: actions,
              }}
            />
          )}
        </Paged>
      </Section>
    </>
  );
}
