// The parts of a worker's server that need no runner. The rest is in test/stacks.
import { createSocket } from 'node:dgram'
import { once } from 'node:events'
import { createServer } from 'node:http'
import t from 'tap'
import { Supervisor } from '../../dist/index.js'
import { databasePerWorker } from '../../dist/test-process/runners/playwright.js'
import { askStatus, meansReady } from '../../dist/test-process/runners/web-server/ask-status.js'
import { reservePort } from '../../dist/test-process/runners/web-server/reserve-port.js'
import { WebServer } from '../../dist/test-process/runners/web-server/web-server.js'

const database = { environmentWith: variables => ({ PATH: process.env.PATH, ...variables }), password: '' }

t.test('options that cannot be followed are refused before any worker starts', async t => {
  const command = ['npm', 'start']
  for (const [server, message] of [
    ['npm start', /server option must be an object/],
    [{}, /server.command must be a list/],
    [{ command: 'npm start' }, /server.command must be a list/],
    [{ command, timeout: 5 }, /no "timeout". Did you mean "timeoutMs"/],
    [{ command, timeoutMs: 0 }, /timeoutMs must be a whole number/],
    [{ command, path: 'http://localhost:3000' }, /path must start with a slash/],
    [{ command, env: { DEBUG: {} } }, /server.env must be/],
    [{ command, cwd: 3 }, /server.cwd must be/],
  ]) {
    t.throws(() => databasePerWorker(new Supervisor(), { server }), { code: 'INVALID_CONFIG', message })
  }
})

t.test("what an option's function returns is checked, and so is the folder", async t => {
  const refuses = (server, message) => t.rejects(WebServer.start(server, database), { message })
  await refuses({ command: () => 'npm start' }, /server.command must be a list/)
  await refuses({ command: ['true'], env: async () => ({}) }, /server.env must be/)
  await refuses({ command: ['true'], cwd: 'nowhere' }, /nowhere, which is not a folder/)
  await refuses({ command: ['true'], cwd: new URL(import.meta.url) }, /which is not a folder/)
  await refuses({ command: ['true'] }, /status 0. It must stay in the foreground/)
})

t.test("a server is ready by the rule of Playwright's webServer", async t => {
  let statuses
  const server = createServer(({ url }, response) => response.writeHead(statuses[url] ?? 404).end())
  await once(server.listen(0, '127.0.0.1'), 'listening')
  t.teardown(() => server.close())
  const isReady = async (path, given) => {
    statuses = given
    const url = new URL(`http://localhost:${server.address().port}${path}`)
    return meansReady(await askStatus(url, new AbortController().signal))
  }
  for (const status of [200, 302, 400, 403]) t.ok(await isReady('/', { '/': status }), `${status}`)
  for (const status of [404, 405, 500, 503]) t.notOk(await isReady('/', { '/': status }), `${status}`)
  t.ok(await isReady('/', { '/index.html': 200 }))
  t.notOk(await isReady('/health', { '/': 200, '/index.html': 200 }))
})

t.test('a server that takes the request and never responds is given up', async t => {
  const command = [
    'node',
    '-e',
    "require('http').createServer(() => {}).listen(process.env.PORT, '127.0.0.1')",
  ]
  const expected = { code: 'WEB_SERVER_FAILED', message: /not ready after 1000 ms. There was no answer/ }
  await t.rejects(WebServer.start({ command, timeoutMs: 1000 }, database), expected)
})

t.test("a port's reservation keeps other workers off it", async t => {
  const { port, release } = await reservePort()
  const rival = createSocket('udp4')
  await t.rejects(once(rival.bind(port, '127.0.0.1'), 'listening'), { code: 'EADDRINUSE' })
  rival.close()
  release()
})
