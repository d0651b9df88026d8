import { useMemo, useState } from 'preact/hooks';
import type { HubEvent } from '../../src/client/event-stream.js';
import type { EventFilter } from '../../src/wire/api.js';
import { hub, useLive } from '../hub.js';
import { FilterFields, filterOf, Form } from '../parts/controls.js';
import { Loaded, PeerLink, Section, Table, When } from '../parts/display.js';

const SHOWN = 100;
const LOOK_BACK = 1000;
const PAYLOAD_CHARACTERS = 600;

/** Gives the newest events at each call. It skips ahead where the log grows faster than anyone could read. */
function follower(filter: EventFilter): () => Promise<HubEvent[]> {
  let [events, position] = [[] as HubEvent[], 0];
  return async () => {
    const { headCursor, lastEventId, prunedEvents } = (await hub().status()).log;
    const cursorAt = (seq: number) => headCursor.replace(/\d+$/, String(seq));
    position = Math.max(position, prunedEvents, Number(lastEventId) - LOOK_BACK);
    const { items, nextCursor } = await hub().events.list({ ...filter, cursor: cursorAt(position), limit: LOOK_BACK });
    position = Number(nextCursor?.split('-').at(-1) ?? position);
    return (events = [...items.reverse(), ...events].slice(0, SHOWN));
  };
}

export function Events() {
  const [filter, setFilter] = useState<EventFilter>({});
  const [paused, setPaused] = useState<HubEvent[]>();
  const live = useLive(
    useMemo(() => follower(filter), [filter]),
    [filter],
    1000,
  );
  return (
    <Section title="Live, newest first">
      <Form
        submit="Filter"
        keep
        onSubmit={(values) => Promise.resolve((setFilter(filterOf(values)), setPaused(undefined)))}
      >
        <FilterFields />
        <button type="button" aria-pressed={!!paused} onClick={() => setPaused(paused ? undefined : live.data)}>
          Pause
        </button>
      </Form>
      <Loaded from={live}>
        {(events) => (
          <Table
            rows={paused ?? events}
            keyOf={({ id }) => id}
            empty="No recent event matches. New ones appear here as they arrive."
            columns={{
              Time: ({ receivedAt }) => <When time={receivedAt} />,
              Peer: ({ peerId }) => (peerId === null ? 'this hub' : <PeerLink id={peerId} />),
              Protocol: ({ protocol }) => protocol,
              Type: ({ type }) => type,
              Payload: ({ payloadText: text }) => (
                <code>{text.length > PAYLOAD_CHARACTERS ? `${text.slice(0, PAYLOAD_CHARACTERS)}…` : text}</code>
              ),
            }}
          />
        )}
      </Loaded>
    </Section>
  );
}
