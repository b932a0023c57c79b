import { expect } from '@playwright/test'
import { addNote, logIn, test } from './fixtures.js'

for (let number = 1; number <= Number(process.env.STACKS_TESTS ?? 8); number++) {
  test(`test ${number} logs in, writes, and sees only its own rows`, async ({ page, db, baseURL }) => {
    await logIn(page, 'Ada')
    await addNote(page, `Note of test ${number}`)
    await expect(page.getByRole('listitem')).toHaveText([`1. Note of test ${number}`])
    expect((await db.query('TABLE users')).rows).toEqual([{ id: 1, name: 'Ada' }])
    test.info().annotations.push({ type: 'ran on', description: `${baseURL} ${db.name}` })
  })
}
