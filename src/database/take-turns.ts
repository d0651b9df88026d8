import pLimit from 'p-limit';
import { finishesWithin } from '../wire/async.js';

const LONGEST_TURN_MS = 100;

/**
 * For background jobs that come due together, and would take every connection of the pool if they all began at once.
 * Each waits for the one before it, but only briefly, so that one that hangs holds up no other.
 */
export function takeTurns(): <Result>(work: () => Promise<Result>) => Promise<Result> {
  const oneAtATime = pLimit(1);
  return (work) =>
    new Promise((resolve, reject) => {
      void oneAtATime(() => finishesWithin(LONGEST_TURN_MS, Promise.resolve().then(work).then(resolve, reject)));
    });
}
