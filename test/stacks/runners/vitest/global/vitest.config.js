export default { test: { setupFiles: ['runners/vitest/global/setup.js'] } }
