import { defineConfig } from '@playwright/test'

export default defineConfig({
  fullyParallel: true,
  use: { launchOptions: { executablePath: process.env.CHROMIUM_PATH } },
})
