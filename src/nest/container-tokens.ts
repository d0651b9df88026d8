import { createRequire } from 'node:module';
import path from 'node:path';
import { ModulesContainer } from '@nestjs/core';

/**
 * The injection tokens under which an application may provide its `ModulesContainer`. The package `handfast` brings its
 * own Nest, so an application on another Nest version has a different class, which is resolved from its main file.
 */
export function containerTokens(): (typeof ModulesContainer)[] {
  try {
    const fromMainFile = createRequire(path.resolve(process.argv[1] ?? 'main.js'));
    const core = fromMainFile('@nestjs/core') as { ModulesContainer: typeof ModulesContainer };
    return [ModulesContainer, core.ModulesContainer];
  } catch {
    return [ModulesContainer];
  }
}
