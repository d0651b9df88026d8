import { type Diagnosis, NOT_REFUSED, UNIDENTIFIED_HEADING } from '../../src/client/diagnosis.js';
import type { AuditDocument } from '../../src/wire/api.js';
import { Section, Table, When } from '../parts/display.js';

const Rows = ({ rows }: { rows: AuditDocument[] }) => (
  <Table
    rows={rows}
    keyOf={({ id }) => id}
    empty={NOT_REFUSED}
    columns={{
      'Last refused': ({ lastAt }) => <When time={lastAt} />,
      From: ({ address }) => address,
      Count: ({ count }) => count,
      'Cause and fix': ({ detail, reason }) => detail ?? reason,
    }}
  />
);

export const Refusals = ({ refusals, strangers, isPairing, isOnline }: Diagnosis & { isOnline: boolean }) => (
  <Section title={isOnline ? 'Recent refusals' : "Why can't it connect?"}>
    {isPairing && (
      <p class="warning">
        It is waiting for its code, which is under <a href="#/pairings">Pairings</a>.
      </p>
    )}
    <Rows rows={refusals} />
    {strangers.length > 0 && (
      <>
        <p>{UNIDENTIFIED_HEADING}</p>
        <Rows rows={strangers} />
      </>
    )}
  </Section>
);
