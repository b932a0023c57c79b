import { fork } from 'node:child_process'
import { once } from 'node:events'
import { existsSync } from 'node:fs'
import { messageOf, PgtestError } from '../../errors.js'
import { localCommand } from '../../shared/config/invocation.js'
import { describeNeed } from '../../shared/config/postgres-need.js'
import { projectDirectory } from '../../shared/config/project.js'
import { Changes } from './changes.js'
import { findConfigs, listIn } from './listing.js'
import { lockProject } from './lock.js'
import { Project, SOURCE, textOf } from './project.js'
import { findRunner, RUNNERS } from './runner.js'
import { type SetUp, SUPERVISOR_MODULE, setUpFiles } from './set-up-files.js'
import { survey } from './survey.js'

const SETS_UP = /pgtest-supervisor\/[\s\S]*\bdatabasePer(File|Process)\(/
const SERIALLY = {
  vitest: 'fileParallelism: false',
  jest: 'maxWorkers: 1',
  mocha: 'no --parallel',
  node: '--test-concurrency=1',
}

/** Sets up the package that the working directory is in. If the trial fails, it writes nothing and returns false. */
export async function initialize(dryRun: boolean, print: (text: string) => void): Promise<boolean> {
  process.chdir(projectDirectory())
  if (!dryRun) await lockProject()
  const changes = new Changes()
  let hasFailed = false
  const project = new Project()
  const runner = findRunner(project)
  const configs = findConfigs(project, runner)
  const existing = project.files(SOURCE).find(file => SETS_UP.test(textOf(file)))
  if (existing) {
    print(`${existing} sets this package up already, so nothing was changed.`)
    const lists = (file: string): boolean => textOf(file).includes(existing.replace(/^.*\/|\.\w+$/g, ''))
    if (![...configs, 'package.json'].some(lists))
      print(listIn(configs[0] as string, runner, existing).instruction)
    return true
  }

  const setUp = survey(project, runner, configs.map(textOf).join('\n'))
  const sample = [...configs, ...project.files(SOURCE)].find(file =>
    /(from |require\()['"]/.test(textOf(file)),
  )
  const files = setUpFiles(setUp, textOf(sample ?? ''))
  const [setUpFile = ''] = Object.keys(files)
  const taken = Object.keys(files).find(existsSync)
  if (taken) throw new PgtestError('INVALID_CONFIG', `init would write ${taken}, which exists. Rename it.`)
  print(describe(setUp))

  const proof = dryRun ? undefined : await tryOut(setUp)
  print(proof ?? `${dryRun ? 'This is a dry run' : 'The trial failed'}, so nothing was written.`)
  for (const [name, text] of Object.entries(files)) {
    if (proof) await changes.write(name, text)
    print(proof ? `Wrote ${name}.` : `\n${name} would be:\n\n${text.replace(/^(?=.)/gm, '    ')}`)
  }
  for (const { file, text, instruction } of configs.map(config => listIn(config, runner, setUpFile))) {
    // Outside `pgtest exec`, a set-up file that attaches would fail every test.
    const isListed =
      text &&
      !setUp.attaches &&
      (!proof ||
        (await changes.write(file, text).then(
          () => true,
          error => {
            hasFailed = true
            print(messageOf(error))
          },
        )))
    if (isListed) print(`${setUpFile} ${proof ? 'is now' : 'would be'} listed in ${file}.`)
    else project.todo.push(instruction)
  }

  const bare = runner === 'node' ? `node --import ./${setUpFile} --test` : `npx ${runner}`
  let next = RUNNERS[runner].command.test(project.expanded('test')) ? 'npm test' : bare
  if (setUp.attaches) {
    next = localCommand(`exec --supervisor ./${SUPERVISOR_MODULE} -- ${next}`)
    project.todo.push(
      `The test script starts one server for the whole run, so it must run under one lease: ${next}`,
      `The test files then share that database, so run them one at a time: ${SERIALLY[runner]}`,
    )
  }
  if (project.todo.length > 0) print(`\nLeft for you:\n${project.todo.map(text => `- ${text}`).join('\n')}`)
  print(`\nNext: ${proof ? next : localCommand('init')}`)
  return dryRun || (proof !== undefined && !hasFailed)
}

function describe({ runner, isModule, migrations, variables, postgres }: SetUp): string {
  return `runner      ${runner === 'node' ? 'node:test' : runner}, in ${isModule ? 'an ESM' : 'a CommonJS'} package
migrations  ${migrations ? `${migrations.path}, by ${migrations.command?.join(' ') ?? migrations.migrator}` : 'none to run'}
variables   ${['DATABASE_URL', 'PG*', ...Object.keys(variables)].join(', ')}
server      ${postgres.version ? '' : 'any '}${describeNeed(postgres)}\n`
}

/** What the trial found, or `undefined` if it failed, in which case it has said why. */
async function tryOut(setUp: SetUp): Promise<string | undefined> {
  const child = fork(require.resolve('./trial-main.js'), {
    execArgv: setUp.loader === 'tsx' ? ['--import', 'tsx'] : [],
    // As Vitest and Jest set it.
    env: { NODE_ENV: 'test', ...process.env },
    stdio: ['ignore', 'ignore', 'inherit', 'ipc'],
  })
  let result: string | undefined
  child.on('message', message => (result = String(message))).send(setUp)
  await once(child, 'close')
  return result
}
