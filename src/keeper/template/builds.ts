// One recipe can have several templates, called its builds. Migrations may store today's date, so a build is used
// only while it is fresh, and a new one is made beside it while older runs still hold the old. All builds of a recipe
// have names that begin with the same stem.
import { findHoldings, type Holding } from '../../shared/server/holdings.js'
import { SUFFIX } from '../../shared/server/names.js'
import type { Server } from '../../shared/server/server.js'
import { sweep } from '../../shared/server/sweep.js'
import { countFiles } from '../embedded/damage.js'

/** What decides whether a run may use a template. */
export interface Freshness {
  readonly maxAgeMs?: number
  readonly runStartedAt: number
}

/** The builds of one recipe, finished or not. Their names begin with the stem. */
export async function findBuilds(server: Server, stem: string): Promise<Holding[]> {
  return (await findHoldings(server)).filter(holding => isBuildOf(stem, holding))
}

/** Leaves out the builds that have lost files on the embedded server. The next build supersedes them. */
export async function onlyWhole(server: Server, builds: readonly Holding[]): Promise<Holding[]> {
  const whole: Holding[] = []
  for (const build of builds) {
    const files = server.embedded && build.label?.kind === 'template' && build.label.files
    if (!files || files <= (await countFiles(server.control, build.name))) whole.push(build)
  }
  return whole
}

/**
 * Whether a run may use a template. It is judged at the moment when the run began, so the answer stays the same
 * for as long as the run lasts. Migrations may take "today" in either time zone, so both dates count.
 */
export function isFresh(builtAt: number, { maxAgeMs, runStartedAt }: Freshness): boolean {
  if (builtAt >= runStartedAt) return true
  if (maxAgeMs !== undefined) return runStartedAt - builtAt < maxAgeMs
  const [built, started] = [new Date(builtAt), new Date(runStartedAt)]
  return built.toDateString() === started.toDateString() && built.getUTCDate() === started.getUTCDate()
}

/** The name of the oldest build that is fresh, so that a run keeps its template when a later run builds another. */
export function chooseTemplate(
  builds: readonly Holding[],
  recipe: Freshness & { readonly login: { readonly role: string } },
): string | undefined {
  return builds
    .filter(({ label, owner }) => label?.kind === 'template' && owner === recipe.login.role)
    .filter(build => isFresh(builtAtOf(build), recipe))
    .sort((a, b) => builtAtOf(a) - builtAtOf(b))[0]?.name
}

/** A name for the next build. It may be that of a build that was never finished. */
export function freeName(builds: readonly Holding[], stem: string): string {
  const taken = new Set(builds.filter(({ label }) => label?.kind === 'template').map(({ name }) => name))
  let name = stem + SUFFIX
  for (let number = 2; taken.has(name); number++) name = `${stem}_${number}${SUFFIX}`
  return name
}

/**
 * Drops this recipe's older builds, and the templates of earlier edits of the same migrations. The newest of those
 * stays, since it may be another branch's. So does any that a run holds, or that a kept database was cloned from.
 */
export async function dropSuperseded(
  server: Server,
  stem: string,
  builtAt: number,
  family?: string,
): Promise<void> {
  const templates = (await findHoldings(server)).filter(({ label }) => label?.kind === 'template')
  const isOfFamily = ({ label }: Holding): boolean =>
    family !== undefined && label?.kind === 'template' && label.family === family
  const otherEdits = templates
    .filter(one => isOfFamily(one) && !isBuildOf(stem, one))
    .sort((a, b) => builtAtOf(b) - builtAtOf(a))
  const older = templates.filter(one => isBuildOf(stem, one) && builtAtOf(one) < builtAt)
  const names = [...older, ...otherEdits.slice(1)].map(({ name }) => name)
  // Between the survey and the drop, one may have been built again under the same name.
  const isSuperseded = (one: Holding): boolean =>
    names.includes(one.name) && one.label?.kind === 'template' && builtAtOf(one) < builtAt
  if (names.length > 0) await sweep(server, isSuperseded)
}

function isBuildOf(stem: string, { type, name }: Holding): boolean {
  return type === 'database' && (name === stem || name.startsWith(`${stem}_`))
}

function builtAtOf({ label }: Holding): number {
  return (label?.kind === 'template' && label.builtAt) || 0
}
