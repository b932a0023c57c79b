import { test as base } from '@playwright/test'
import { Supervisor, sqlMigrations } from 'pgtest-supervisor'
import { databasePerWorker } from 'pgtest-supervisor/playwright'

const supervisor = new Supervisor({ migrator: sqlMigrations('migrations'), otherDatabases: 'refuse' })

export const test = base.extend(
  databasePerWorker(supervisor, {
    retain: 'beforeAll',
    server: { command: ['next', 'start', '--hostname', 'localhost'], env: { NEXT_TELEMETRY_DISABLED: 1 } },
  }),
)

export async function logIn(page, name) {
  await page.goto('/login')
  await page.getByLabel('Name').fill(name)
  await page.getByRole('button', { name: 'Log in' }).click()
  await page.getByRole('heading', { name: `Hello, ${name}` }).waitFor()
}

export async function addNote(page, note) {
  await page.getByLabel('Note').fill(note)
  await page.getByRole('button', { name: 'Add' }).click()
}
