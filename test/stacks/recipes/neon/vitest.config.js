export default {
  test: { setupFiles: ['recipes/neon/setup.js', 'recipes/neon/lease.js'], testTimeout: 60_000 },
}
