// Sets a package up, and says "done" only for what it has checked.
//
// 1. `survey.ts` asks the runner which suites there are and what they load, and finds the application's variables.
// 2. `schema/` writes the Supervisor's module, and runs it until one way of making the schema gives tables.
// 3. `runners/listing.ts` lists the set-up file, and keeps an edit only if the runner confirms it.
// 4. Whatever could not be done or checked is printed, by file and line.
//
// If the schema cannot be made, or the user interrupts, every file is put back as it was.
import { existsSync } from 'node:fs'
import { PgtestError } from '../../errors.js'
import { describeNeed } from '../../shared/config/postgres-need.js'
import { projectDirectory } from '../../shared/config/project.js'
import { Changes, undoingAtInterrupt } from './changes.js'
import { findAddresses, findLeftovers } from './leftovers.js'
import { lockProject } from './lock.js'
import { formatNotes, indented, type Note } from './notes.js'
import { declineBuildScripts } from './pnpm.js'
import { formatted } from './project/formatter.js'
import { installedFolder, PACKAGE, relativePath, SOURCE, textOf } from './project/project.js'
import { versionOf } from './runners/ask.js'
import { isListable, nextCommand, notesByHand } from './runners/by-hand.js'
import { Listing } from './runners/listing.js'
import { RUNNERS } from './runners/runners.js'
import { aboutRefusals, buildSchema, explainFailure, loginOf, postgresFor, trialOf } from './schema/build.js'
import { describePlan, findPlans, type SchemaFlags } from './schema/plans.js'
import { findPreparation } from './schema/preparation.js'
import { describeFacts, NOT_LOADED, runTrial } from './schema/trial.js'
import { type Survey, survey } from './survey.js'
import { type Decisions, type Files, fileNames } from './written/files.js'
import { setUpText } from './written/set-up-file.js'
import { supervisorText } from './written/supervisor-file.js'

const SETS_UP = /pgtest-supervisor['"/][\s\S]*\b(databasePer(File|Process|Worker)|globalDatabase)\(/
const MAKES_SUPERVISOR = /pgtest-supervisor['"][\s\S]*\bnew Supervisor\(/

export interface InitOptions extends SchemaFlags {
  readonly dryRun: boolean
  readonly script?: string
}

type Print = (text: string) => void

/** Sets up the package that the working directory is in, or checks its set-up. Returns whether that succeeded. */
export async function initialize(given: InitOptions, print: Print): Promise<boolean> {
  const folder = projectDirectory()
  const isPath = given.migrations !== undefined && existsSync(given.migrations)
  const options = isPath ? { ...given, migrations: relativePath(given.migrations as string, folder) } : given
  process.chdir(folder)
  if (!options.dryRun) await lockProject()
  const found = await survey(options.script)
  if (!options.dryRun && !installedFolder(PACKAGE))
    throw new PgtestError(
      'INVALID_CONFIG',
      `The set-up imports ${PACKAGE}, which this package lacks. Run: ${found.manager.add(PACKAGE)}`,
    )
  if (!options.dryRun) await declineBuildScripts(found, print)
  print(describeSurvey(found))

  const existing = findExisting(found)
  if (existing) return check(found, existing, options, print)
  const files = fileNames(found)
  const taken = [files.supervisorFile, files.setUpFile ?? ''].find(existsSync)
  if (taken) throw new PgtestError('INVALID_CONFIG', `init would write ${taken}, which exists. Rename it.`)
  if (options.dryRun) return rehearse(found, files, options, print)

  const changes = new Changes()
  const stopUndoing = undoingAtInterrupt(changes)
  try {
    return await setUp(found, files, changes, options, print)
  } catch (error) {
    await changes.undo()
    throw error
  } finally {
    stopUndoing()
  }
}

async function setUp(
  found: Survey,
  files: Files,
  changes: Changes,
  flags: SchemaFlags,
  print: Print,
): Promise<boolean> {
  const preparation = findPreparation(found)
  const outcome = await buildSchema(
    found,
    findPlans(found, preparation, flags),
    files.supervisorFile,
    changes,
  )
  if (!outcome.built) {
    await changes.undo()
    print(`\n${explainFailure(found, outcome)}`)
    for (const text of formatNotes(findAddresses(found))) print(text)
    print('\nThe schema could not be made, so no set-up was written. Mend that, and run init again.')
    return false
  }

  const { plan, postgres, facts } = outcome.built
  print(describeSchema(describePlan(plan), postgres.need))
  for (const { plan: tried, reason } of outcome.setbacks.filter(setback => !setback.plan.doubt))
    print(
      `${describePlan(tried)} was tried first, and failed:\n${indented(reason.split('\n').slice(0, 6).join('\n'))}`,
    )
  print(describeFacts(facts))
  const { login, notes: loginNotes } = loginOf(found, outcome.built, files.supervisorFile)
  const texts = textsOf(found, files, { migrators: plan.migrators, postgres: postgres.need, login })
  for (const [file, text] of texts) await changes.write(file, await formatted(found.project, file, text))
  print(`Wrote ${[...texts.keys()].join(' and ')}.`)

  const listed = await list(found, files, print, changes)
  const leftovers = findLeftovers(found, preparation, plan.isPreparation === true || plan.isAsked === true)
  conclude(
    found,
    files,
    [
      ...listed.notes,
      ...postgres.notes,
      ...loginNotes,
      ...aboutRefusals(outcome, files.supervisorFile),
      ...leftovers,
    ],
    print,
  )
  return !listed.hasFailed
}

/** A dry run shows the first plan that a real one would try. */
function rehearse(found: Survey, files: Files, flags: SchemaFlags, print: Print): boolean {
  const preparation = findPreparation(found)
  const plans = findPlans(found, preparation, flags)
  const plan = plans.find(({ doubt }) => !doubt)
  const notes = [
    ...notesByHand(found, files),
    ...findLeftovers(found, preparation, !plan || plan.isPreparation === true),
    ...commonNotes(found),
  ]
  if (found.main.failure)
    notes.unshift({ text: `The runner could not say what it runs:\n${indented(found.main.failure)}` })
  if (plan) {
    const postgres = postgresFor(found, plan)
    print(describeSchema(describePlan(plan), postgres.need))
    for (const [file, text] of textsOf(found, files, { migrators: plan.migrators, postgres: postgres.need }))
      print(`${file} would be:\n\n${indented(text)}`)
    notes.unshift(...postgres.notes)
  } else {
    print(
      `\n${explainFailure(found, { setbacks: plans.map(one => ({ plan: one, reason: one.doubt as string })) })}\n`,
    )
  }
  print('This is a dry run, so no migration was tried and nothing was written.')
  for (const text of formatNotes(notes)) print(text)
  return true
}

/** In a package that is set up already, the same checks as for a new one. */
async function check(found: Survey, files: Files, { dryRun }: InitOptions, print: Print): Promise<boolean> {
  print(`\n${files.setUpFile ?? files.supervisorFile} sets this package up already, so init only checks it.`)
  const { project, runner } = found
  const { supervisorFile } = files
  const needsCompiler = supervisorFile.endsWith('ts') || runner === 'jest'
  const compiler = (['tsx', 'typescript'] as const).find(name => needsCompiler && project.uses(name))
  const facts = dryRun
    ? undefined
    : await runTrial({ ...trialOf(found, supervisorFile), login: undefined, compiler })
  if (facts && typeof facts !== 'string') print(describeFacts(facts))
  // A file of the user's own may need its runner in order to load, which is no fault.
  const isOptional = String(facts).startsWith(NOT_LOADED) && !supervisorFile.startsWith('pgtest.')
  const failure =
    typeof facts === 'string'
      ? [
          {
            place: supervisorFile,
            isOptional,
            text: `init could not build the template with this file:\n${indented(facts)}`,
          },
        ]
      : []
  const { notes } = await list(found, files, print)
  conclude(found, files, [...failure, ...notes, ...findLeftovers(found, findPreparation(found), true)], print)
  return failure.length === 0 || isOptional
}

/** Checks that each chosen suite loads the set-up file first. Given `changes`, it first edits to make that so. */
async function list(
  found: Survey,
  files: Files,
  print: Print,
  changes?: Changes,
): Promise<{ notes: Note[]; hasFailed: boolean }> {
  const { setUpFile } = files
  const notes = notesByHand(found, files)
  const edited = new Set<string>()
  const writeErrors = new Set<string>()
  const confirmed = new Set<string>()
  if (!setUpFile || !(isListable(found) || (found.startsServer && found.runner !== 'playwright')))
    return { notes, hasFailed: false }
  // Two scripts may lead to one command, which must be edited once.
  const listings = new Map<string, Listing>()
  for (const suite of found.chosen) {
    const key = JSON.stringify([suite.step.script, suite.step.words])
    const listing = listings.get(key) ?? new Listing(found, suite, setUpFile)
    if (changes && isListable(found) && !listings.has(key)) await listing.edit(changes)
    listings.set(key, listing)
    const own = await listing.check()
    if (own.every(({ isOptional }) => isOptional)) confirmed.add(suite.script ?? suite.step.words.join(' '))
    notes.push(...own)
    for (const file of listing.edited) edited.add(file)
    for (const message of listing.writeErrors) writeErrors.add(message)
  }
  for (const message of writeErrors) print(message)
  if (edited.size > 0) print(`Listed ${setUpFile} in ${[...edited].join(' and ')}.`)
  if (confirmed.size > 0)
    print(`${RUNNERS[found.runner].title} loads it first in: ${[...confirmed].join(', ')}.`)
  return { notes, hasFailed: writeErrors.size > 0 && edited.size === 0 }
}

function conclude(found: Survey, files: Files, notes: readonly Note[], print: Print): void {
  for (const text of formatNotes([...notes, ...commonNotes(found)])) print(text)
  print(`\nNext: ${nextCommand(found, files)}`)
  const { setUpFile } = files
  if (!setUpFile) return
  const remedy =
    RUNNERS[found.runner].entry === 'globalDatabase' ? 'remove the reset from' : "set retain: 'all' in"
  print(`If tests rely on rows that earlier tests left, ${remedy} ${setUpFile}.`)
}

function commonNotes({ variables, others }: Survey): Note[] {
  return [
    ...variables.notes,
    ...others.map(({ script, step, runner }) => ({
      place: step.place,
      isOptional: true,
      text: `The script "${script ?? step.words[0]}" (${RUNNERS[runner].title}) is not set up, and may use your own database. For what to add, run init with --script ${script}.`,
    })),
  ]
}

/** The set-up file that the runner loads, or else any, and the module that makes its Supervisor. */
function findExisting({ project, loaded, graph, runner }: Survey): Files | undefined {
  const files = [...loaded, ...project.files(SOURCE)].filter(file => !/[.-](test|spec)\./.test(file))
  const setUpFiles = files.filter(file => SETS_UP.test(textOf(file)))
  const isForThisRunner = (text: string): boolean =>
    text.includes(`${PACKAGE}/${runner}`) || text.includes('globalDatabase(')
  const near = [...graph.loadedBy(setUpFiles), ...project.files(/^pgtest\.supervisor\./)]
  const supervisorFile = near.find(file => MAKES_SUPERVISOR.test(textOf(file))) ?? setUpFiles[0]
  return supervisorFile
    ? { setUpFile: setUpFiles.find(file => isForThisRunner(textOf(file))), supervisorFile }
    : undefined
}

function textsOf(found: Survey, files: Files, decisions: Decisions): Map<string, string> {
  const texts = new Map([[files.supervisorFile, supervisorText(found, files.supervisorFile, decisions)]])
  if (files.setUpFile) texts.set(files.setUpFile, setUpText(found, files, decisions))
  return texts
}

function describeSurvey({ runner, main, variables }: Survey): string {
  const name = [RUNNERS[runner].title, versionOf(runner)].filter(Boolean).join(' ')
  return `runner      ${name}${main.script ? `, by the script "${main.script}"` : ''}
variables   ${[...new Set(['DATABASE_URL', 'PG*', ...Object.keys(variables.parts)])].join(', ')}`
}

function describeSchema(plan: string, need: Decisions['postgres']): string {
  return `schema      ${plan}\nserver      ${need.version ? '' : 'any '}${describeNeed(need)}\n`
}
