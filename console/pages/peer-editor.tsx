import { useState } from 'preact/hooks';
import type { PeerDocument, Trust } from '../../src/wire/api.js';
import { isJsonObject, tryParseJson } from '../../src/wire/json-text.js';
import { Field, Form, PresenceField, TagsField, tagsOf, TrustField, type Values } from '../parts/form.js';
import { hub } from '../session.js';

/** Settings merge, so one that was deleted from the text has to be sent as null. */
function settingsFrom(text: string, before: PeerDocument['settings']): PeerDocument['settings'] {
  const settings = tryParseJson(text.trim() || '{}');
  if (!isJsonObject(settings)) throw new Error('Settings must be a JSON object, such as {"json": true}.');
  return { ...Object.fromEntries(Object.keys(before).map((name) => [name, null])), ...settings };
}

/** It sends only what was edited, so that it undoes no change that somebody else has made meanwhile. */
export function PeerEditor({ peer: current, onDone }: { peer: PeerDocument; onDone: () => void }) {
  const [peer] = useState(current);
  const shownSettings = JSON.stringify(peer.settings, null, 2);
  const save = async (values: Values) => {
    const edited = <Value,>(value: Value, before: Value) =>
      JSON.stringify(value) === JSON.stringify(before) ? undefined : value;
    await hub().peers.update(peer.id, {
      trust: edited(values('trust') as Trust, peer.trust),
      tags: edited(tagsOf(values) ?? [], peer.tags),
      notes: edited(values('notes') ?? null, peer.notes),
      announcePresence: edited(values('announcePresence') !== undefined, peer.announcePresence),
      settings: edited(settingsFrom(values('settings') ?? '', peer.settings), peer.settings),
    });
    onDone();
  };
  return (
    <Form submit="Save" keep onSubmit={save}>
      <TrustField initial={peer.trust} />
      <TagsField initial={peer.tags} />
      <PresenceField initial={peer.announcePresence} />
      <Field label="Notes" name="notes" kind="long" initial={peer.notes ?? undefined} />
      <Field label="Settings, as JSON" name="settings" kind="long" initial={shownSettings} />
      {peer.secretSettings.length > 0 && (
        <p class="quiet">
          These secret settings are hidden, and are kept unless you set them here: {peer.secretSettings.join(', ')}.
        </p>
      )}
    </Form>
  );
}
