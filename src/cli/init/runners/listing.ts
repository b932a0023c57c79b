// Makes a runner load our set-up file first, and proves it. It makes an edit, asks the runner again, and takes the edit
// back unless our file now runs first in one more project and nothing else has changed: not the tests, not the other
// set-up files, and no other setting.
import { existsSync } from 'node:fs'
import { posix } from 'node:path'
import { messageOf } from '../../../errors.js'
import { Changes } from '../changes.js'
import { written } from '../edits/code.js'
import { indented, type Note } from '../notes.js'
import { formatted } from '../project/formatter.js'
import type { ImportGraph } from '../project/imports.js'
import { type Project, placeOf, textOf } from '../project/project.js'
import { type Answer, type Asker, isOwnFile, type TestProject, valuesOf } from './ask.js'
import { configProposals, flagOf, listingOf, listingProposals, type Proposal } from './proposals.js'
import { RUNNERS } from './runners.js'
import type { Suite } from './suites.js'

/** Vitest 1 runs hooks side by side unless it is told otherwise, and `retain: 'beforeAll'` cannot follow those. */
const HOOKS_IN_TURN = { keys: ['test', 'sequence', 'hooks'], value: 'stack', isList: false }
/** Settings that the runner makes up anew each time, or that we mean to change. */
const NOT_COMPARED = /\.(seed|token|sequence\.hooks)=/

export interface Surroundings {
  readonly project: Project
  readonly graph: ImportGraph
  readonly asker: Asker
}

/** What is still wrong in an answer, and the edits that might mend it. */
interface Goal {
  unmet(answer: Answer): readonly TestProject[]
  proposals(answer: Answer): readonly Proposal[]
}

export class Listing {
  /** The files in which an edit was kept. */
  readonly edited = new Set<string>()
  /** Why a file could not be written, for each that could not. */
  readonly writeErrors = new Set<string>()
  readonly #around: Surroundings
  readonly #setUpFile: string
  #suite: Suite

  constructor(around: Surroundings, suite: Suite, setUpFile: string) {
    this.#around = around
    this.#suite = suite
    this.#setUpFile = setUpFile
  }

  /** Edits until the set-up file runs first wherever it must, or no proposal is left. */
  async edit(changes: Changes): Promise<void> {
    await this.#pursue(changes, {
      unmet: answer => this.#pending(answer),
      proposals: answer => listingProposals(this.#suite, answer, this.#pending(answer), this.#setUpFile),
    })
    const unmet = (answer: Answer): TestProject[] => this.#withParallel('hooks', answer)
    await this.#pursue(changes, {
      unmet,
      proposals: answer =>
        unmet(answer).flatMap(one => configProposals(this.#suite, answer, one, HOOKS_IN_TURN)),
    })
  }

  /** What the user must still do. With no note, the runner has said that the set-up file runs first. */
  async check(): Promise<Note[]> {
    const { runner, step } = this.#suite
    const { title } = RUNNERS[runner]
    let answer: Answer
    try {
      answer = await this.#around.asker.ask(this.#suite)
    } catch (error) {
      const text = `${title} could not say what it runs, so nothing shows that ${this.#setUpFile} runs first:\n${indented(messageOf(error))}\n`
      return [
        {
          place: step.place,
          text: `${text}${this.#instruction({ root: this.#suite.cwd })}\nThen run init again, to check.`,
        },
      ]
    }
    const placeIn = ({ configFile = answer.configFile }: TestProject, key: string): string =>
      configFile && existsSync(configFile) ? placeOf(configFile, key) : step.place
    const named = ({ name }: TestProject): string => (name ? ` in the project "${name}"` : '')
    const isByFlag = runner === 'node' || valuesOf(this.#suite.args, '--setupFiles').length > 0
    return [
      ...this.#pending(answer).map(project => ({
        place: isByFlag ? step.place : placeIn(project, RUNNERS[runner].keys?.at(-1) ?? ''),
        text:
          `${this.#setUpFile} does not run first${named(project)}, so these tests can still use your own database.\n` +
          this.#instruction(project, project.setUpFiles.filter(isOwnFile)),
      })),
      ...(['hooks', 'setupFiles'] as const).flatMap(key =>
        this.#withParallel(key, answer).map(project => ({
          place: placeIn(project, 'sequence'),
          text: `Vitest runs its ${key} side by side${named(project)}. Set test.sequence.${key} to '${key === 'hooks' ? 'stack' : 'list'}'.`,
        })),
      ),
      ...answer.projects
        .filter(project => !this.#needsSetUp(project) && !this.#isFirst(project))
        .map(project => ({
          place: placeIn(project, project.name ?? ''),
          isOptional: !project.obstacle || !this.#reachesDatabase(project),
          text: `There is no set-up${named(project)}, since ${project.obstacle ?? 'it imitates a browser and loads no database driver'}.`,
        })),
    ]
  }

  #instruction(project: Pick<TestProject, 'root'>, earlier: readonly string[] = []): string {
    const { runner, args } = this.#suite
    const others = earlier.filter(file => file !== this.#setUpFile)
    const before = others.length > 0 ? `, before ${others.join(' and ')}` : ''
    if (runner !== 'node' && valuesOf(args, '--setupFiles').length === 0)
      return `List it first${before}: ${written(listingOf(runner, project, this.#setUpFile), "'")}`
    const order =
      runner === 'node' && others.length > 0
        ? ' Node loads every --require first, so make those --import too.'
        : ''
    return `Add ${flagOf(this.#suite, this.#setUpFile).join(' ')} to the command${before}.${order}`
  }

  #pending({ projects }: Answer): TestProject[] {
    return projects.filter(project => this.#needsSetUp(project) && !this.#isFirst(project))
  }

  /** Imports can mislead, so every project that runs in plain Node gets the set-up. */
  #needsSetUp(project: TestProject): boolean {
    return !project.obstacle && (!project.imitatesBrowser || this.#reachesDatabase(project))
  }

  #reachesDatabase({ tests }: TestProject): boolean {
    return this.#around.graph.reachesDatabase(tests)
  }

  /** A package, such as a compiler, may come before it: only the project's own code imports the application. */
  #isFirst({ setUpFiles }: TestProject): boolean {
    return setUpFiles.find(isOwnFile) === this.#setUpFile
  }

  #withParallel(key: 'hooks' | 'setupFiles', { projects }: Answer): TestProject[] {
    return projects.filter(
      project =>
        this.#isFirst(project) &&
        project.sequence?.[key] === 'parallel' &&
        (key === 'hooks' || project.setUpFiles.length > 1),
    )
  }

  async #pursue(changes: Changes, goal: Goal): Promise<void> {
    let answer = await this.#around.asker.ask(this.#suite).catch(() => undefined)
    while (answer && goal.unmet(answer).length > 0) answer = await this.#improve(answer, goal, changes)
  }

  /** Keeps the first proposal that brings the goal nearer, and returns the runner's answer after it. */
  async #improve(before: Answer, goal: Goal, changes: Changes): Promise<Answer | undefined> {
    const { asker } = this.#around
    const tried = new Set<string>()
    for (const proposal of goal.proposals(before)) {
      const { file, args = this.#suite.args } = proposal
      if (tried.has(file + proposal.text)) continue
      tried.add(file + proposal.text)
      const attempt = new Changes(changes)
      const isNew = !existsSync(file)
      try {
        await attempt.write(file, await this.#inItsStyle(proposal))
      } catch (error) {
        this.writeErrors.add(messageOf(error))
        continue
      }
      asker.forget()
      const suite = { ...this.#suite, args }
      const after = await asker.ask(suite).catch(() => undefined)
      const ours = [this.#setUpFile, ...(isNew ? [file, before.configFile ?? file] : [])].map(path =>
        posix.basename(path),
      )
      if (
        after &&
        goal.unmet(after).length < goal.unmet(before).length &&
        this.#isOtherwiseSame(before, after, ours)
      ) {
        this.#suite = suite
        this.edited.add(file)
        return after
      }
      await attempt.undo()
      asker.forget()
    }
    return undefined
  }

  /** A file that passed the project's formatter must still pass it, and any other must not be reformatted. */
  async #inItsStyle({ file, text }: Proposal): Promise<string> {
    const { project } = this.#around
    const old = textOf(file)
    const isFormatted =
      old === '' || (file !== 'package.json' && (await formatted(project, file, old)) === old)
    return isFormatted ? formatted(project, file, text) : text
  }

  /** `ours` are the names of the files that we add, which the runner repeats in settings such as those for coverage. */
  #isOtherwiseSame(before: Answer, after: Answer, ours: readonly string[]): boolean {
    const isMisplaced = (project: TestProject): boolean =>
      project.setUpFiles.filter(file => file === this.#setUpFile).length > Number(this.#needsSetUp(project))
    const describe = ({ projects, globalFiles, settings }: Answer): string =>
      [
        ...projects.flatMap(({ tests }) => tests),
        ...linesOf({ projects, globalFiles, settings }).filter(
          line => !NOT_COMPARED.test(line) && !ours.some(name => line.includes(name)),
        ),
      ].join('\n')
    return !after.projects.some(isMisplaced) && describe(before) === describe(after)
  }
}

/** One line for each value, as in `.coverage.include=src`. A list's items keep their order, and keys are sorted. */
function linesOf(value: unknown, path = ''): string[] {
  if (Array.isArray(value)) return value.flatMap(item => linesOf(item, path))
  if (typeof value !== 'object' || value === null) return value === undefined ? [] : [`${path}=${value}`]
  return Object.keys(value)
    .sort()
    .flatMap(key => linesOf(Reflect.get(value, key), `${path}.${key}`))
}
