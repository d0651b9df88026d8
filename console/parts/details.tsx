import type { ComponentChildren } from 'preact';
import { useEffect, useRef, useState } from 'preact/hooks';
import { indentJson } from '../../src/client/plain-words.js';
import { printable } from '../../src/wire/text.js';

/** It stands outside its table, so that it stays open when its row moves on. */
export function Details({
  title,
  onClose,
  children,
}: {
  title: string;
  onClose: () => void;
  children: ComponentChildren;
}) {
  const dialog = useRef<HTMLDialogElement>(null);
  useEffect(() => dialog.current?.showModal(), []);
  return (
    <dialog ref={dialog} aria-label={title} onClose={onClose}>
      <div class="title">
        <h2>{title}</h2>
        <button onClick={() => dialog.current?.close()}>Close</button>
      </div>
      {children}
    </dialog>
  );
}

/** JSON text, indented or exactly as it was sent. It is never parsed, so no number is rounded. */
export function JsonView({ name, text }: { name: string; text: string }) {
  const [isExact, setExact] = useState(false);
  const lines = (isExact ? text : indentJson(text)).split('\n');
  return (
    <figure aria-label={name}>
      <figcaption class="title">
        {name}
        <button aria-pressed={isExact} onClick={() => setExact(!isExact)}>
          Show raw text
        </button>
      </figcaption>
      <pre>{lines.map((line) => line.replace(/[^\t\r]+/g, (part) => printable(part))).join('\n')}</pre>
    </figure>
  );
}
