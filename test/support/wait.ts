import { setTimeout as delay } from 'node:timers/promises';

/** Repeats `check` until it stops throwing. It is for what crosses a socket or a process, not for the hub's timers. */
export async function eventually<Result>(check: () => Result | Promise<Result>, timeoutMs = 15_000) {
  const giveUpAt = Date.now() + timeoutMs;
  for (let pause = 2; ; pause = Math.min(pause * 2, 50)) {
    try {
      return await check();
    } catch (error) {
      if (Date.now() > giveUpAt) throw error;
      await delay(pause);
    }
  }
}

export const times = <Item>(count: number, make: (index: number) => Item) =>
  Array.from({ length: count }, (_, index) => make(index));
