import { configDefaults, defineConfig } from 'vitest/config'

export default defineConfig({
  test: {
    setupFiles: ['test/setup.js'],
    forceRerunTriggers: [...configDefaults.forceRerunTriggers, '**/migrations/**'],
  },
})
