// It takes Playwright's own `test`, so nothing resets what it writes.
import { test } from '@playwright/test'

test('signs up the user whom the other tests log in as', ({ request }) =>
  request.post('/', { data: 'me@example.com' }))
