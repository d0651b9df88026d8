import { useState } from 'preact/hooks';
import type { HealthDocument } from '../../src/federation/wire/api.js';
import type { AuditDocument } from '../../src/wire/api.js';
import { printable } from '../../src/wire/text.js';
import { useLive } from '../hooks.js';
import { Action } from '../parts/action.js';
import { Chart } from '../parts/chart.js';
import { Badge, Loaded, PeerLink, PeerState, Section } from '../parts/display.js';
import { hub } from '../session.js';

const MINUTES_IN_A_BAR: Record<string, number> = { 'half an hour': 1, '5 hours': 10, '30 hours': 60 };
const PEERS_SHOWN = 60;
const FIRST_SHOWN = ['unstable', 'online', 'offline'] as const;
const LATELY_MINUTES = 10;

function Gate({ health: { ok, criteria, metrics } }: { health: HealthDocument }) {
  const lines: [boolean, string][] = [
    [
      criteria.recent_ack,
      metrics.ack_age_seconds === null ? 'No ACK yet' : `Last ACK ${metrics.ack_age_seconds} s ago`,
    ],
    [criteria.clock_skew, `Clock skew: p50 ${metrics.p50_skew_ms} ms, p95 ${metrics.p95_skew_ms} ms`],
    [criteria.replay_rate, `Replay rate ${metrics.replay_rate_percent}%`],
    [criteria.no_panic, 'No panic'],
  ];
  return (
    <Section title={`Federation gate G18 ${ok ? 'passes' : 'fails'}`}>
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

/** The last refusal of each peer that was refused lately. The hub's own clock says what is late. */
function lateRefusals(refusals: AuditDocument[], since: string): AuditDocument[] {
  const late = refusals.filter(({ peerId, lastAt }) => peerId !== null && lastAt >= since);
  return [...new Map(late.sort((a, b) => a.lastAt.localeCompare(b.lastAt)).map((row) => [row.peerId, row])).values()];
}

async function load(minutes: number) {
  const api = hub();
  const [status, byStatus, { bars }, health, refusals, failed] = await Promise.all([
    api.status(),
    Promise.all(FIRST_SHOWN.map((each) => api.peers.list({ status: each, limit: PEERS_SHOWN }))),
    api.activity(minutes),
    api.federation.health(),
    api.audit({ outcome: 'refused' }),
    api.messages.list({ status: 'failed', limit: 3 }),
  ]);
  const undelivered = failed.items.map(
    ({ type, peerId, error }) => `A message ${printable(type)} to ${peerId ?? 'a removed peer'} failed: ${error ?? ''}`,
  );
  // A peer may change its status between two of the lists.
  const peers = new Map(byStatus.flatMap(({ items }) => items).map((peer) => [peer.id, peer]));
  return {
    status,
    peers: [...peers.values()].slice(0, PEERS_SHOWN),
    bars,
    health,
    refused: lateRefusals(refusals.items, bars.at(-Math.max(2, LATELY_MINUTES / minutes))?.at ?? '').slice(-10),
    concerns: [...status.warnings, ...undelivered],
  };
}

export function Overview() {
  const [minutes, setMinutes] = useState(1);
  return (
    <Loaded from={useLive(() => load(minutes), [minutes])}>
      {({ status, peers, bars, health, refused, concerns }) => (
        <>
          <Section title={`${status.peers.online} of ${status.peers.total} peers online`}>
            {peers.length === 0 && (
              <p class="quiet">
                There are no peers yet. <a href="#/peers">Add the first.</a>
              </p>
            )}
            <ul class="peers">
              {peers.map((peer) => (
                <li key={peer.id}>
                  <PeerLink id={peer.id} /> <span class="quiet">{peer.protocol}</span> <PeerState peer={peer} />
                </li>
              ))}
              {status.peers.total > peers.length && (
                <li>
                  <a href="#/peers">All peers</a>
                </li>
              )}
            </ul>
          </Section>
          <Section title="Traffic">
            <div class="pair">
              <Chart name="Events" tone="good" bars={bars.map(({ at, events }) => ({ at, count: events }))} />
              <Chart name="Refusals" tone="bad" bars={bars.map(({ at, refusals }) => ({ at, count: refusals }))} />
            </div>
            <div class="row">
              {Object.entries(MINUTES_IN_A_BAR).map(([name, each]) => (
                <button aria-pressed={each === minutes} onClick={() => setMinutes(each)}>
                  {name}
                </button>
              ))}
            </div>
          </Section>
          <div class="pair">
            <Section title="Needs attention">
              {concerns.length + refused.length === 0 ? (
                <p class="quiet">Nothing. Refused peers, ageing keys and failing deliveries would show here.</p>
              ) : (
                <ul>
                  {refused.map(({ peerId, detail, reason }) => (
                    <li>
                      <PeerLink id={peerId} /> was refused: {detail ?? reason}
                    </li>
                  ))}
                  {concerns.map((text) => (
                    <li>{text}</li>
                  ))}
                </ul>
              )}
            </Section>
            <Gate health={health} />
          </div>
          <Section title={`Panic mode is ${status.panic ? 'on' : 'off'}`}>
            <p class="quiet">While it is on, no protocol takes or sends a message.</p>
            <Action
              label={status.panic ? 'End panic mode' : 'Start panic mode'}
              confirm={status.panic ? undefined : 'Stop all traffic with peers?'}
              work={() => hub().panic.set(!status.panic)}
            />
          </Section>
        </>
      )}
    </Loaded>
  );
}
