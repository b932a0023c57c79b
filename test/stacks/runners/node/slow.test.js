import { test } from 'node:test'
import { LIMIT_MS, slowSupervisor, write } from '../steps.cjs'

const supervisor = slowSupervisor()
await supervisor.ready()

test('slow', { timeout: LIMIT_MS }, async t => write(await supervisor.acquire(t), 'slow'))
