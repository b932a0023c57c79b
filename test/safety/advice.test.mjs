// `pgtest` on npm is somebody else's package, which npx would fetch and run wherever ours is not installed.
import fs from 'node:fs'
import { join } from 'node:path'
import t from 'tap'
import { filesIn, ROOT } from '../support/processes.mjs'

t.test('no message, page or example has npx run a command other than our package', async t => {
  const files = ['src', 'docs', 'examples'].flatMap(folder =>
    filesIn(join(ROOT, folder), /\.([cm]?[jt]s|md|json)$/),
  )
  const advice = [...files, join(ROOT, 'README.md'), join(ROOT, '.env.example')].flatMap(file =>
    [...fs.readFileSync(file, 'utf8').matchAll(/\b(?:npx|bunx|dlx)\s+(?:--?\S+\s+)*(pgtest[\w-]*)/g)].map(
      ([, command]) => ({ file, command }),
    ),
  )
  t.ok(advice.length > 0)
  t.strictSame(
    advice.filter(({ command }) => command !== 'pgtest-supervisor'),
    [],
  )
})

t.test("the package's name is a command, and the same program as pgtest", async t => {
  const { name, bin } = JSON.parse(fs.readFileSync(join(ROOT, 'package.json'), 'utf8'))
  t.strictSame(bin, { pgtest: 'dist/cli/main.js', [name]: 'dist/cli/main.js' })
})
