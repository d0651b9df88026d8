import type { ComponentChildren } from 'preact';
import { useId } from 'preact/hooks';
import type { EventFilter } from '../../src/wire/api.js';
import { useAction } from '../hub.js';
import { Failure } from './display.js';

export const PROTOCOLS = ['federation', 'yonexus', 's2s', 'freeq', 'envctl'];

/** Gives a field's text, or undefined where it is empty. */
export type Values = (name: string) => string | undefined;

interface FormProps {
  submit: string;
  onSubmit: (values: Values) => Promise<unknown>;
  /** Whether the fields stay as they are after a success. */
  keep?: boolean;
  children: ComponentChildren;
}

export function Form({ submit, onSubmit, keep, children }: FormProps) {
  const { run, error } = useAction();
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        const data = new FormData(form);
        run(async () => {
          await onSubmit((name) => (data.get(name) as string | null) || undefined);
          if (!keep) form.reset();
        });
      }}
    >
      {children}
      <button class="primary">{submit}</button>
      <Failure error={error} />
    </form>
  );
}

interface FieldProps {
  label: string;
  name: string;
  required?: boolean;
  hint?: string;
  kind?: 'password' | 'long' | 'checkbox';
  choices?: readonly string[];
  onChoice?: (choice: string) => void;
}

export function Field({ label, name, required, hint, kind, choices, onChoice }: FieldProps) {
  const id = useId();
  const shared = { id, name, required };
  const typed = {
    ...shared,
    placeholder: hint,
    autocomplete: 'off',
    autocapitalize: 'off',
    spellcheck: false,
  } as const;
  return (
    <div class={`field ${kind ?? ''}`}>
      <label for={id}>{label}</label>
      {choices ? (
        <select {...shared} onChange={({ currentTarget }) => onChoice?.(currentTarget.value)}>
          {choices.map((choice) => (
            <option key={choice} value={choice}>
              {choice || 'any'}
            </option>
          ))}
        </select>
      ) : kind === 'long' ? (
        <textarea {...typed} rows={4} />
      ) : kind === 'checkbox' ? (
        <input {...shared} type="checkbox" />
      ) : kind === 'password' ? (
        <input {...typed} type="password" />
      ) : (
        <input {...typed} type="text" />
      )}
    </div>
  );
}

/** `confirm` is asked first, for what cannot be undone. */
export function Action({ label, work, confirm }: { label: string; work: () => Promise<unknown>; confirm?: string }) {
  const { run, error } = useAction();
  return (
    <>
      <button
        type="button"
        class={confirm && 'grave'}
        onClick={() => (!confirm || window.confirm(confirm)) && run(work)}
      >
        {label}
      </button>
      <Failure error={error} />
    </>
  );
}

export const FilterFields = () => (
  <>
    <Field label="From peer" name="peer" hint="any" />
    <Field label="Protocol" name="protocol" choices={['', ...PROTOCOLS]} />
    <Field label="Event type" name="type" hint="any" />
  </>
);

export const filterOf = (values: Values): EventFilter => ({
  peer: values('peer')?.trim(),
  protocol: values('protocol'),
  type: values('type'),
});
