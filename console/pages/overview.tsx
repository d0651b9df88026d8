import { useState } from 'preact/hooks';
import type { HealthDocument } from '../../src/federation/wire/api.js';
import { PEER_STATUSES, type StatusDocument } from '../../src/wire/api.js';
import { bytesInWords } from '../../src/wire/warnings.js';
import { useLive, useRemembered } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Chart } from '../parts/chart.js';
import { Badge, Loaded, PeerLink, PeerState, Section, Facts } from '../parts/display.js';
import { MessageList } from '../parts/message-list.js';
import { hub } from '../session.js';

const RANGES = {
  Hour: { minutes: 1, bars: 60, per: 'a minute' },
  Day: { minutes: 60, bars: 24, per: 'an hour' },
  Week: { minutes: 360, bars: 28, per: 'in six hours' },
};
const PEERS_SHOWN = 24;
const WARNINGS_SHOWN = 8;
const SEVERITY_CLASS = { critical: 'failure', warning: 'warning', info: 'quiet' };

function Gate({ health: { ok, criteria, metrics } }: { health: HealthDocument }) {
  const lines: [boolean, string][] = [
    [
      criteria.recent_ack,
      metrics.ack_age_seconds === null
        ? 'No federation item yet'
        : `Last federation item ${metrics.ack_age_seconds} s ago`,
    ],
    [criteria.clock_skew, `Clock skew: p50 ${metrics.p50_skew_ms} ms, p95 ${metrics.p95_skew_ms} ms`],
    [criteria.replay_rate, `Replay rate ${metrics.replay_rate_percent}%`],
    [criteria.no_panic, 'Panic mode is off'],
  ];
  return (
    <Section title={`The federation health check ${ok ? 'passes' : 'fails'}`}>
      <ul class="checks">
        {lines.map(([isMet, text]) => (
          <li>
            <Badge tone={isMet ? 'good' : 'bad'}>{isMet ? 'pass' : 'fail'}</Badge> {text}
          </li>
        ))}
      </ul>
    </Section>
  );
}

const Federation = () => (
  <Loaded from={useLive(() => hub().federation.health())}>{(health) => <Gate health={health} />}</Loaded>
);

function Traffic() {
  const [range, setRange] = useRemembered<keyof typeof RANGES>('range', 'Hour');
  const load = async () => ({ ...RANGES[range], ...(await hub().activity(RANGES[range].minutes, RANGES[range].bars)) });
  return (
    <Section title="Traffic">
      <div class="row">
        {(Object.keys(RANGES) as (typeof range)[]).map((name) => (
          <button aria-pressed={name === range} onClick={() => setRange(name)}>
            {name}
          </button>
        ))}
      </div>
      <Loaded from={useLive(load, [range])}>
        {({ bars, per }) => (
          <div class="pair">
            <Chart name="Events" tone="good" per={per} bars={bars.map(({ at, events }) => ({ at, count: events }))} />
            <Chart
              name="Refusals"
              tone="bad"
              per={per}
              bars={bars.map(({ at, refusals }) => ({ at, count: refusals }))}
            />
          </div>
        )}
      </Loaded>
    </Section>
  );
}

function Warnings({ warningDetails: warnings, warningCount }: StatusDocument) {
  const [showsAll, setShowsAll] = useState(false);
  return (
    <Section title="Needs attention">
      {warnings.length === 0 && (
        <p class="quiet">Nothing. Refused peers, ageing keys and late deliveries would show here.</p>
      )}
      {warnings.slice(0, showsAll ? undefined : WARNINGS_SHOWN).map(({ message, severity }) => (
        <p class={SEVERITY_CLASS[severity]}>{message}</p>
      ))}
      {warnings.length > WARNINGS_SHOWN && (
        <button aria-pressed={showsAll} onClick={() => setShowsAll(!showsAll)}>
          Show {warnings.length === warningCount ? 'all' : `${warnings.length} of`} {warningCount.toLocaleString()}
        </button>
      )}
    </Section>
  );
}

const Storage = ({ storage: { databaseBytes, diskFreeBytes }, log: { retentionDays } }: StatusDocument) => (
  <Section title="Storage">
    <Facts
      facts={{
        Database: bytesInWords(databaseBytes),
        'Free disk': diskFreeBytes === null ? null : bytesInWords(diskFreeBytes),
        'Events are kept': retentionDays === null ? 'for ever' : `${retentionDays} days`,
      }}
    />
  </Section>
);

async function load() {
  const api = hub();
  const [status, peers, federated, failed] = await Promise.all([
    api.status(),
    api.peers.list({ limit: PEERS_SHOWN }),
    api.peers.list({ protocol: 'federation', limit: 1 }),
    api.messages.list({ status: 'failed', limit: 1 }),
  ]);
  return { status, peers, hasFederation: federated.items.length > 0, hasFailed: failed.items.length > 0 };
}

export function Overview() {
  return (
    <Loaded from={useLive(load)}>
      {({ status, peers, hasFederation, hasFailed }) => (
        <>
          <Warnings {...status} />
          <Section
            title={`${status.peers.online.toLocaleString()} of ${status.peers.total.toLocaleString()} peers online`}
          >
            {peers.items.length === 0 && (
              <p class="quiet">
                There are no peers yet. <a href="#/peers">Add the first.</a>
              </p>
            )}
            {peers.hasMore ? (
              <p>
                {PEER_STATUSES.map((each) => `${status.peers[each].toLocaleString()} ${each}`).join(', ')}.{' '}
                <a href="#/peers">Find a peer</a>
              </p>
            ) : (
              <ul class="peers">
                {peers.items.map((peer) => (
                  <li key={peer.id}>
                    <PeerLink id={peer.id} /> <span class="quiet">{peer.protocol}</span> <PeerState peer={peer} />
                  </li>
                ))}
              </ul>
            )}
          </Section>
          <Traffic />
          {hasFailed && (
            <Section title="Latest failed messages">
              <MessageList filter={{ status: 'failed' }} size={3} empty="There are none." />
            </Section>
          )}
          <div class="pair">
            {hasFederation && <Federation />}
            <Storage {...status} />
            <Section title={`Panic mode is ${status.panic ? 'on' : 'off'}`}>
              <p class="quiet">While it is on, the hub neither accepts nor sends messages.</p>
              <Action
                label={status.panic ? 'End panic mode' : 'Start panic mode'}
                confirm={status.panic ? undefined : 'Stop all traffic with peers?'}
                work={() => hub().panic.set(!status.panic)}
              />
            </Section>
          </div>
        </>
      )}
    </Loaded>
  );
}
