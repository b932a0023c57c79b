// Playwright has no setting for a set-up file. Its tests take fixtures only from an import, and its `webServer` starts
// once, on the developer's own database. So init writes the fixtures, and lists the lines that have to change.
import { posix } from 'node:path'
import type { Note } from '../notes.js'
import { placeOf, relativePath, textOf } from '../project/project.js'
import { stepsOfCommand } from '../project/scripts.js'
import { type Node, nameOf, nodesIn, placeOfNode } from '../project/syntax.js'
import type { Survey } from '../survey.js'

const PLAYWRIGHT = '@playwright/test'
const WEB_SERVER = /^\s*webServer\b/m
const EXAMPLE = "server: { command: ['npm', 'start'] }"

interface WebServer {
  readonly command: string
  readonly url?: string
  readonly cwd?: string
  readonly env?: object
}

/** The `server` option that takes the place of `webServer`. Playwright tells of that setting unless it is a list. */
export function webServerOf(survey: Survey): object | undefined {
  const given = settingOf(survey)
  if (!given) return undefined
  const { command, url } = given
  const cwd = relativePath(
    posix.resolve(posix.dirname(survey.main.answer?.configFile ?? ''), given.cwd ?? ''),
  )
  const isPlain = !/[$=&|;'"<>]/.test(command)
  return {
    command: isPlain ? command.trim().split(/\s+/) : ['sh', '-c', command],
    cwd: cwd === '.' ? undefined : cwd,
    path: url && new URL(url).pathname,
  }
}

export function aboutPlaywright(survey: Survey, setUpFile: string): Note[] {
  const { main, loaded, project, startsServer } = survey
  const imports = loaded
    .filter(file => file !== setUpFile && !textOf(file).includes('databasePerWorker'))
    .flatMap(file =>
      nodesIn(file)
        .filter(importsTest)
        .map(node => {
          const path = relativePath(setUpFile, posix.dirname(file)).replace(
            /\.ts$/,
            project.isModule ? '.js' : '',
          )
          const text = `Playwright takes fixtures only from an import. Take test and expect from '${path.startsWith('.') ? path : `./${path}`}', and not from '${PLAYWRIGHT}'.`
          return { place: placeOfNode(file, node), text }
        }),
    )
  const failure = main.failure
    ? [{ place: main.step.place, text: `Playwright could not say what it runs: ${main.failure}` }]
    : []
  return [...failure, ...imports, ...(startsServer ? [] : aboutServer(survey, setUpFile))]
}

function aboutServer(survey: Survey, setUpFile: string): Note[] {
  const config = survey.main.answer?.configFile ?? ''
  const given = settingOf(survey)
  if (!WEB_SERVER.test(textOf(config))) {
    const text = `A server that you start yourself stays on your own database. If the tests need one, add the option ${EXAMPLE}.`
    return /\bserver\b *[:,}]/.test(textOf(setUpFile)) ? [] : [{ place: setUpFile, text }]
  }
  const place = placeOf(config, WEB_SERVER)
  if (!given)
    return [
      {
        place,
        text: `These servers would run on your own database. Move the one that uses it to ${setUpFile}, as the option ${EXAMPLE}.`,
      },
    ]

  const commands = stepsOfCommand(survey.project.scripts, given.command, place).map(({ words }) =>
    words.join(' '),
  )
  const advice = [
    `Remove webServer, which would run on your own database. The server option in ${setUpFile} starts one for each worker instead, which must listen on PORT.`,
    given.env && "Copy its env to that option, without the database's variables.",
    commands.some(line => /^next dev\b|\bbuild\b/.test(line)) &&
      'Two workers cannot build, or run next dev, in one folder. So build before the tests, and let that option only start the server.',
  ]
  return [{ place, text: advice.filter(Boolean).join('\n') }]
}

function settingOf({ runner, main, startsServer }: Survey): WebServer | undefined {
  if (runner !== 'playwright' || startsServer) return undefined
  return (main.answer?.settings as { webServer?: WebServer | null } | undefined)?.webServer ?? undefined
}

function importsTest(node: Node): boolean {
  if (node.type === 'CallExpression')
    return nameOf(node.callee) === 'require' && nameOf(node.arguments[0]) === PLAYWRIGHT
  return (
    node.type === 'ImportDeclaration' &&
    node.source.value === PLAYWRIGHT &&
    node.specifiers.some(one => one.type !== 'ImportSpecifier' || nameOf(one.imported) === 'test')
  )
}
