import t from 'tap'
import { LIMIT_MS, slowSupervisor, write } from '../steps.cjs'

const supervisor = slowSupervisor()
await supervisor.ready()

t.test('slow', { timeout: LIMIT_MS }, async t => write(await supervisor.acquire(t), 'slow'))
