import { AsyncLocalStorage } from 'node:async_hooks';
import { createRequire } from 'node:module';
import { TestEnvironment } from 'jest-environment-node';

// Jest tracks which test each promise belongs to, which only concurrent tests need. On Node 20 that slows every promise
// of the process, and more so with each file that has run. Without it, a stray error fails its file and not its test.
const { run } = AsyncLocalStorage.prototype;
AsyncLocalStorage.prototype.run = function (store, work, ...args) {
  const isJests = store?.test || store?.hook || store?.describeBlock;
  return isJests ? work(...args) : run.call(this, store, work, ...args);
};

/** Gives tests a way past Jest's sandbox. See load-built.js. */
export default class extends TestEnvironment {
  async setup() {
    await super.setup();
    this.global.requireOutsideJest = createRequire(import.meta.url);
    // Nest runs outside the sandbox, and has to see the parameter types of the classes that tests decorate.
    const outside = (type) => (type && this.global[type.name] === type ? globalThis[type.name] : type);
    this.global.Reflect.metadata = (key, value) =>
      Reflect.metadata(key, Array.isArray(value) ? value.map(outside) : outside(value));
  }
}
