// What is left to the user where no setting makes the runner load our file: Playwright, whose tests must import it, the
// runners that have a recipe, and a script that starts one server for the whole run.
import type { Note } from '../notes.js'
import { PACKAGE, placeOf, textOf } from '../project/project.js'
import type { Survey } from '../survey.js'
import type { Files } from '../written/files.js'
import { aboutPlaywright } from './playwright.js'
import { RUNNERS, type Runner } from './runners.js'

const DOCS = `node_modules/${PACKAGE}/docs`

/** Whether init can list the set-up file in the runner's settings, and have the runner confirm it. */
export function isListable({ runner, startsServer }: Survey): boolean {
  const { keys, flag } = RUNNERS[runner]
  // Outside `pgtest exec`, a set-up file that attaches would fail every test.
  return Boolean(keys ?? flag) && !startsServer
}

/** The command that runs the tests with the set-up. */
export function nextCommand(
  { main, manager, runner, startsServer }: Survey,
  { setUpFile, supervisorFile }: Files,
): string {
  const bare =
    runner === 'node'
      ? `node --import ./${setUpFile} --test`
      : runner === 'bun'
        ? 'bun test'
        : manager.exec(main.step.words.join(' '))
  const command = main.script ? manager.run(main.script) : bare
  return startsServer || runner === 'cypress'
    ? manager.exec(`${PACKAGE} exec --supervisor ./${supervisorFile} -- ${command}`)
    : command
}

export function notesByHand(survey: Survey, files: Files): Note[] {
  const { runner, startsServer, main, loaded } = survey
  const { title, serially = 'see its manual' } = RUNNERS[runner]
  const { setUpFile, supervisorFile } = files
  const notes: Note[] = []
  if (startsServer) {
    const text = `The script starts one server for the whole run, so it must run under one lease: ${nextCommand(survey, files)}\nThe test files then share that database, so run them one at a time: ${serially}`
    notes.push({ place: main.step.place, text })
  }
  if (!setUpFile) {
    notes.push({
      text: `${title} is not set up yet. Follow ${recipeOf(runner)}, and import supervisor from ./${supervisorFile} there.`,
    })
  } else if (runner === 'cucumber') {
    const [config] = survey.project.files(/^cucumber\.([cm]?[jt]s|json|ya?ml)$/)
    const isListed = textOf(config ?? 'package.json').includes(setUpFile)
    const text = `List '${setUpFile}' first in Cucumber's import setting, and move any file of require that loads the application there, after it. init cannot check this. See ${recipeOf(runner)}.`
    notes.push({
      place: config ? placeOf(config, /\b(import|require)["']?:/) : main.step.place,
      text,
      isOptional: isListed,
    })
  } else if (runner === 'playwright') {
    notes.push(...aboutPlaywright(survey, setUpFile))
  } else if (runner === 'bun') {
    const hooks = loaded.filter(
      file => /\bbeforeAll\(/.test(textOf(file)) && !textOf(file).includes('.checkpoint('),
    )
    const text = `Under Bun, rows that a beforeAll hook writes last for one test. If this hook writes any, follow ${recipeOf(runner)}.`
    notes.push(
      ...hooks
        .filter(file => survey.graph.reachesDatabase([file]))
        .map(file => ({ place: placeOf(file, 'beforeAll('), text })),
    )
  }
  return notes
}

function recipeOf(runner: Runner): string {
  return /^(bun|japa|cucumber|cypress)$/.test(runner)
    ? `${DOCS}/recipes.md#${runner}`
    : `${DOCS}/set-up.md#by-hand`
}
