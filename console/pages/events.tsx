import { useMemo, useState } from 'preact/hooks';
import type { HubEvent } from '../../src/client/event-stream.js';
import { payloadOnOneLine } from '../../src/client/plain-words.js';
import type { EventFilter } from '../../src/wire/api.js';
import { useLive, useRemembered } from '../hooks.js';
import { Loaded, PeerLink, Section, Table, TypeName, When } from '../parts/display.js';
import { FilterFields, filterOf, Form } from '../parts/form.js';
import { hub } from '../session.js';

const SHOWN = 100;
const PAYLOAD_CHARACTERS = 600;

/** Gives the newest events at each call. It skips ahead where the log grows faster than anyone could read. */
function follower(filter: EventFilter): () => Promise<HubEvent[]> {
  let [events, cursor] = [[] as HubEvent[], null as string | null];
  return async () => {
    const page = await hub().events.list({ ...filter, cursor, last: SHOWN, limit: SHOWN });
    cursor = page.nextCursor;
    return (events = [...page.items.reverse(), ...events].slice(0, SHOWN));
  };
}

function Payload({ text }: { text: string }) {
  const [isWhole, setWhole] = useState(false);
  return (
    <>
      <code>{payloadOnOneLine(text, isWhole ? undefined : PAYLOAD_CHARACTERS)}</code>{' '}
      {text.length > PAYLOAD_CHARACTERS && (
        <button onClick={() => setWhole(!isWhole)}>{isWhole ? 'Show less' : 'Show all'}</button>
      )}
    </>
  );
}

export function Events() {
  const [filter, setFilter] = useRemembered<EventFilter>('events', {});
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
        needs="read"
        keep
        onSubmit={(values) => (setFilter(filterOf(values)), setPaused(undefined))}
      >
        <FilterFields initial={filter} />
        <button type="button" aria-pressed={!!paused} onClick={() => setPaused(paused ? undefined : live.data)}>
          Pause
        </button>
      </Form>
      <Loaded from={live}>
        {(events) => (
          <Table
            rows={paused ?? events}
            keyOf={({ id }) => id}
            empty="No event matches. New ones appear here as they arrive."
            columns={{
              Time: ({ receivedAt }) => <When time={receivedAt} />,
              Peer: ({ peerId }) => (peerId === null ? 'this hub' : <PeerLink id={peerId} />),
              Protocol: ({ protocol }) => protocol,
              Type: ({ type }) => <TypeName type={type} />,
              Payload: ({ payloadText }) => <Payload text={payloadText} />,
            }}
          />
        )}
      </Loaded>
    </Section>
  );
}
