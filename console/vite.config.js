export default {
  base: './',
  logLevel: 'warn',
  build: { outDir: '../dist/console', emptyOutDir: true, modulePreload: false },
};
