// Tests are compiled to CommonJS: Fastify's plugins require() ESM-only packages, which Jest's ESM mode refuses on Node 20.
const esmOnlyPackages = [
  '@nestjs',
  '@noble',
  '@scure',
  '@peculiar',
  'asn1js',
  'pvtsutils',
  'pvutils',
  'path-to-regexp',
  'content-disposition',
  'cookie',
];

export default {
  testEnvironment: 'node',
  testMatch: ['<rootDir>/test/**/*.test.ts'],
  globalSetup: '<rootDir>/test/support/global-setup.ts',
  globalTeardown: '<rootDir>/test/support/global-teardown.ts',
  testTimeout: 60_000,
  maxWorkers: 2,
  workerIdleMemoryLimit: '1500MB',
  // Each file leaves its copy of Nest behind, and a worker with such a heap needs over the usual 500 ms to exit.
  workerGracefulExitTimeout: 5000,
  moduleNameMapper: { '^(\\.{1,2}/.*)\\.js$': '$1' },
  modulePathIgnorePatterns: ['<rootDir>/dist'],
  transformIgnorePatterns: [`/node_modules/(?!(.*/)?(${esmOnlyPackages.join('|')})/)`],
  transform: {
    '^.+\\.[tj]s$': [
      '@swc/jest',
      {
        module: { type: 'commonjs' },
        jsc: {
          target: 'es2022',
          parser: { syntax: 'typescript', decorators: true },
          transform: { legacyDecorator: true, decoratorMetadata: true, useDefineForClassFields: false },
        },
      },
    ],
  },
};
