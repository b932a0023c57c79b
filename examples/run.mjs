// Runs the examples as a runner would, each file in a process of its own, and shows a line for each test.
import { spawnSync } from 'node:child_process'
import { fileURLToPath } from 'node:url'

const FILES = [
  'bare/notes',
  'tasks/first',
  'tasks/tracker',
  'tasks/rounds',
  'tasks/emptied',
  'migrators/migrators',
]

for (const name of FILES) {
  const file = fileURLToPath(new URL(`${name}.test.mjs`, import.meta.url))
  console.log(`\nexamples/${name}.test.mjs`)
  const { status, stdout } = spawnSync(process.execPath, [file], {
    encoding: 'utf8',
    stdio: ['ignore', 'pipe', 'inherit'],
  })
  console.log(status === 0 ? stdout.match(/^ok .*/gm).join('\n') : stdout)
  if (status !== 0) process.exitCode = 1
}
