export default {
  test: {
    globalSetup: ['recipes/shared-server/start.js'],
    setupFiles: ['recipes/shared-server/setup.js'],
    fileParallelism: false,
  },
}
