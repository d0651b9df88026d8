import type { ComponentChildren } from 'preact';
import { useId } from 'preact/hooks';
import { ApiError } from '../../src/client/transport.js';
import { type EventFilter, type Scope } from '../../src/wire/api.js';
import { useAction } from '../hooks.js';
import { guarded, isSecondClick } from './action.js';
import { Failure } from './display.js';

export const PROTOCOLS = ['federation', 'yonexus', 's2s', 'freeq', 'envctl'];

/** Gives a field's text, or undefined where it is empty. */
export type Values = (name: string) => string | undefined;

interface FormProps {
  submit: string;
  onSubmit: (values: Values) => unknown;
  needs?: Scope;
  /** Whether the fields stay as they are after a success. */
  keep?: boolean;
  children: ComponentChildren;
}

/** The hub names a field as its API does, so the label is put in its place. */
function labelled(error: unknown, form: HTMLFormElement): unknown {
  const faults = error instanceof ApiError ? error.problem.errors : undefined;
  const labelOf = (field: string) =>
    [...form.querySelectorAll('label')].findLast(({ control }) =>
      `.${field}`.endsWith(`.${control?.getAttribute('name') ?? ''}`),
    )?.textContent;
  return faults
    ? new Error(faults.map(({ field, message }) => `${labelOf(field) ?? field} ${message}.`).join(' '))
    : error;
}

export function Form({ submit, onSubmit, needs = 'admin', keep, children }: FormProps) {
  const { run, error, isBusy } = useAction();
  return (
    <form
      onSubmit={(event) => {
        event.preventDefault();
        const form = event.currentTarget;
        const data = new FormData(form);
        run(async () => {
          try {
            await onSubmit((name) => (data.get(name) as string | null) || undefined);
          } catch (failure) {
            throw labelled(failure, form);
          }
          if (!keep) form.reset();
        });
      }}
    >
      {children}
      <button
        class="primary"
        {...guarded(needs, isBusy)}
        onClick={(event) => isSecondClick(event) && event.preventDefault()}
      >
        {submit}
      </button>
      <Failure error={error} />
    </form>
  );
}

interface FieldProps {
  label: string;
  name: string;
  required?: boolean;
  hint?: string;
  initial?: string;
  kind?: 'password' | 'long' | 'checkbox';
  choices?: readonly string[];
  onChoice?: (choice: string) => void;
}

export function Field({ label, name, required, hint, initial, kind, choices, onChoice }: FieldProps) {
  const id = useId();
  const shared = { id, name, required };
  const typed = {
    ...shared,
    placeholder: hint,
    defaultValue: initial,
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
            <option key={choice} value={choice} selected={choice === initial}>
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

export const FilterFields = ({ initial = {} }: { initial?: EventFilter }) => (
  <>
    <Field label="From peer" name="peer" hint="any" initial={initial.peer} />
    <Field label="Protocol" name="protocol" choices={['', ...PROTOCOLS]} initial={initial.protocol} />
    <Field label="Event type" name="type" hint="any" initial={initial.type} />
  </>
);

export const filterOf = (values: Values): EventFilter => ({
  peer: values('peer')?.trim(),
  protocol: values('protocol'),
  type: values('type'),
});
