import { useLayoutEffect, useRef } from 'preact/hooks';
import type { Scope } from '../../src/wire/api.js';
import { useAction } from '../hooks.js';
import { may } from '../session.js';
import { Failure } from './display.js';

export const focusHeading = (): void => document.querySelector('h1')?.focus();

/** What every button that changes something has. */
export const guarded = (needs: Scope, isBusy: boolean) => ({
  disabled: !may(needs),
  title: may(needs) ? undefined : `This needs a token of scope ${needs}.`,
  'aria-busy': isBusy,
});

/** The hub often answers between the two clicks of a double click. */
export const isSecondClick = ({ detail }: MouseEvent): boolean => detail > 1;

/** `confirm` is asked first, for what cannot be undone. */
export function Action({ label, work, confirm }: { label: string; work: () => Promise<unknown>; confirm?: string }) {
  const { run, error, isBusy } = useAction();
  const button = useRef<HTMLButtonElement>(null);
  // A button that goes with its row must not take the keyboard's place with it.
  useLayoutEffect(() => {
    const element = button.current;
    return () => {
      if (document.activeElement === element) focusHeading();
    };
  }, []);
  return (
    <>
      <button
        ref={button}
        type="button"
        class={confirm && 'grave'}
        {...guarded('admin', isBusy)}
        onClick={(event) => !isSecondClick(event) && (!confirm || window.confirm(confirm)) && run(work)}
      >
        {label}
      </button>
      <Failure error={error} />
    </>
  );
}
