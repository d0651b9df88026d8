import type { Page } from '../../src/wire/api.js';
import { focusHeading } from './action.js';

interface PagerProps {
  page: Page<unknown>;
  cursor: string | null | undefined;
  labels: [first: string, next: string];
  go: (cursor: string | null | undefined) => void;
}

export function Pager({ page, cursor, labels: [first, next], go }: PagerProps) {
  const turnTo = (to?: string | null) => () => {
    go(to);
    focusHeading();
  };
  return (
    <div class="row">
      {cursor && <button onClick={turnTo()}>{first}</button>}
      {page.hasMore && <button onClick={turnTo(page.nextCursor)}>{next}</button>}
    </div>
  );
}
