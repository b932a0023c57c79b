// Finds the commands with which the tests get their database today: in the script, before or after the runner, and in
// the code that the runner loads. They show how the tests' schema is made, and they are what the user has to remove.
import { OF_TESTS, textOf } from '../project/project.js'
import { programName, type Step, stepsOfCommand } from '../project/scripts.js'
import { type Node, nameOf, nodesIn, placeOfNode, stringOf } from '../project/syntax.js'
import type { Survey } from '../survey.js'

/**
 * What a command does to a database.
 * - `migrate` runs migrations, and `sync` makes the schema straight from the models.
 * - `manage` creates or drops the database, or undoes migrations, and `server` starts or stops a container.
 */
export type Purpose = 'migrate' | 'sync' | 'seed' | 'manage' | 'server'

export interface Preparation extends Step {
  readonly purpose: Purpose
  /** Whether code starts it, and not the script. */
  readonly isInCode: boolean
}

const PURPOSES = Object.entries({
  server: /^(docker|podman)(-compose)? .*\b(up|down|run|start|stop)\b|^supabase (start|stop)/,
  manage:
    /^(create|drop)db\b|\b(db|schema|database)[:-](create(?! (--run|-r))|drop|wipe)\b|(migrat|seed).*\b(undo|down|rollback|revert)\b|^psql\b.*\b(create|drop) database/i,
  sync: /\bdb push\b|\bdrizzle-kit push|\bschema:(fresh|create|update|sync)\b/,
  migrate: /^(?!.*\b(generate|make|new|status)\b).*(migrat|\bpostgrator\b|\bdbmate\b.* up\b|^psql\b.* -f\b)/i,
  seed: /\bseed/i,
}) as [Purpose, RegExp][]
const STARTS_PROGRAM = /^(exec(File|a|Async|aCommand)?|spawn)(Sync)?$|^\$$/

export function purposeOf({ words }: Pick<Step, 'words'>): Purpose | undefined {
  if (/^(echo|rm|rimraf|cp|mkdir|eslint|prettier|tsc)$/.test(programName(words[0]))) return undefined
  return PURPOSES.find(([, pattern]) => pattern.test(words.join(' ')))?.[0]
}

/** In the order in which they run, as far as that is known. */
export function findPreparation({ project, main, loaded, globalFiles, graph }: Survey): Preparation[] {
  const at = main.steps.indexOf(main.step)
  const classified = (steps: readonly Step[], isInCode: boolean): Preparation[] =>
    steps.flatMap(step => {
      const purpose = purposeOf(step)
      return purpose ? { ...step, purpose, isInCode } : []
    })
  // What comes after the runner only cleans up, whatever it is called. A step that holds the runner is no preparation.
  const holdsRunner = ({ words }: Step): boolean =>
    words.some(word => word.includes(main.step.words.join(' ')))
  const after = classified(main.steps.slice(at + 1), false).map(step => ({
    ...step,
    purpose: step.purpose === 'server' ? step.purpose : ('manage' as const),
  }))
  const files = [...new Set([...graph.loadedBy(globalFiles), ...loaded])].filter(
    file => globalFiles.includes(file) || OF_TESTS.test(file),
  )
  const inCode = files.flatMap(file =>
    commandsIn(file).flatMap(({ line, place }) =>
      stepsOfCommand(project.scripts, line, place).map(step => ({ ...step, place })),
    ),
  )
  return [
    ...classified(
      main.steps.slice(0, at).filter(step => !holdsRunner(step)),
      false,
    ),
    ...classified(inCode, true),
    ...after,
  ]
}

/** The command lines that a file gives to `execSync`, `spawn`, execa and the like. */
function commandsIn(file: string): { line: string; place: string }[] {
  if (!/child_process|execa|\bzx\b|shelljs|['"]bun['"]/.test(textOf(file))) return []
  const wordsOf = (node: Node | null): string[] =>
    node?.type === 'ArrayExpression' ? node.elements.flatMap(wordsOf) : [stringOf(node) ?? []].flat()
  return nodesIn(file).flatMap(node => {
    const [callee, args] =
      node.type === 'CallExpression'
        ? [node.callee, node.arguments]
        : node.type === 'TaggedTemplateExpression'
          ? [node.tag, [node.quasi]]
          : []
    if (!args || !STARTS_PROGRAM.test(nameOf(callee) ?? '')) return []
    return { line: args.flatMap(wordsOf).join(' '), place: placeOfNode(file, node) }
  })
}
