module.exports = {
  preset: 'ts-jest',
  setupFiles: ['./test/setup.ts'],
  testTimeout: 30_000,
}
