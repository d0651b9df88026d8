// A hook of Node's module loader. Before Node 22.15 it is loaded in a thread of its own, so it imports nothing.
import type { ResolveHook } from 'node:module';

export const SERVER = 'handfast/server';

/**
 * A second copy of these packages would not work: their classes are injection tokens, or they keep their own metadata.
 */
const SHARED =
  /^(handfast|@nestjs\/(common|core|platform-fastify|platform-ws|swagger|typeorm|websockets)|class-(validator|transformer)|reflect-metadata|typeorm)(\/|$)/;

export const isShared = (specifier: string): boolean => SHARED.test(specifier);

let serverUrl = '';

export function initialize(url: string): void {
  serverUrl = url;
}

export const resolve: ResolveHook = (specifier, context, next) => {
  if (specifier === SERVER) return { url: serverUrl, shortCircuit: true };
  return next(specifier, isShared(specifier) ? { ...context, parentURL: serverUrl } : context);
};
