// Follows a project's imports from file to file. It is an estimate, since an import may be computed and an alias is
// matched by the end of a path. So it only ranks choices and finds files to read: it never proves anything.
import { statSync } from 'node:fs'
import { isBuiltin } from 'node:module'
import { posix } from 'node:path'
import { dependenciesOf, installedFolder, linkedFolder, manifestIn, type Project, textOf } from './project.js'

const IMPORT =
  /(?<!\btype\s[^;'"]{0,200})\bfrom\s*['"]([^'"\n]+)|\b(?:import|require)\s*\(?\s*['"]([^'"\n]+)/g
const EXTENSIONS = ['ts', 'tsx', 'js', 'jsx', 'mts', 'mjs', 'cts', 'cjs', 'json']
const CODE = /\.([cm]?[jt]sx?|json)$|rc$/
/** The packages through which code reaches PostgreSQL. */
const DRIVER =
  /^(pg(-promise|-pool|-boss|-native)?|postgres|knex|kysely|objection|slonik|sequelize(-typescript)?|typeorm|drizzle-orm|payload|graphile-worker|@?fastify[-/]postgres|@(prisma|mikro-orm|neondatabase|databases)\/.*|@nestjs\/(typeorm|sequelize)|@vercel\/postgres|@adonisjs\/lucid|@effect\/sql-pg)$/

interface Imports {
  readonly files: readonly string[]
  readonly packages: readonly string[]
}

export class ImportGraph {
  readonly #imports = new Map<string, Imports>()
  readonly #installed = new Map<string, boolean>()
  readonly #ownFiles: readonly string[]

  constructor(project: Project) {
    this.#ownFiles = project.files(CODE).sort((a, b) => a.length - b.length)
  }

  /** These files, and all of the project's files that they load in turn. */
  loadedBy(files: readonly string[]): string[] {
    const loaded = new Set(files.filter(isFile))
    for (const file of loaded) for (const imported of this.#importsOf(file).files) loaded.add(imported)
    return [...loaded]
  }

  packagesOf(files: readonly string[]): string[] {
    return [...new Set(this.loadedBy(files).flatMap(file => this.#importsOf(file).packages))]
  }

  /** Whether these files load a database driver, themselves or through another package of the workspace. */
  reachesDatabase(files: readonly string[]): boolean {
    return this.packagesOf(files).some(name => {
      const folder = linkedFolder(name)
      return [name, ...(folder ? dependenciesOf(manifestIn(folder)) : [])].some(one => DRIVER.test(one))
    })
  }

  importsDriver(file: string): boolean {
    return this.#importsOf(file).packages.some(isDriver)
  }

  #importsOf(file: string): Imports {
    const known = this.#imports.get(file)
    if (known) return known
    const imports = { files: [] as string[], packages: [] as string[] }
    for (const [, from, specifier = from ?? ''] of textOf(file).matchAll(IMPORT)) {
      const name = /^(@[^/]+\/)?[^/]+/.exec(specifier)?.[0] ?? ''
      const found = specifier.startsWith('.')
        ? resolveFile(posix.join(posix.dirname(file), specifier))
        : !this.#isPackage(name) && this.#resolveAlias(specifier)
      if (found) imports.files.push(found)
      else if (!specifier.startsWith('.')) imports.packages.push(name)
    }
    this.#imports.set(file, imports)
    return imports
  }

  #isPackage(name: string): boolean {
    if (!this.#installed.has(name))
      this.#installed.set(name, isBuiltin(name) || DRIVER.test(name) || installedFolder(name) !== undefined)
    return this.#installed.get(name) as boolean
  }

  /** `@/db`, `#src/db.ts`, `$lib/db` and `src/db` each stand for some file whose path ends so. */
  #resolveAlias(specifier: string): string | undefined {
    const tails = [specifier.replace(/^[@#~$]\/?/, ''), specifier.replace(/^[@#~$][^/]*\//, '')]
    const endings = tails.flatMap(spellingsOf).map(path => `/${path}`)
    return this.#ownFiles.find(file => endings.some(ending => `/${file}`.endsWith(ending)))
  }
}

/** The file of code that an import of this path means. */
export function resolveFile(path: string): string | undefined {
  return spellingsOf(path).find(file => CODE.test(file) && isFile(file))
}

function spellingsOf(path: string): string[] {
  const stems = [path.replace(/\.[cm]?js$/, ''), posix.join(path, 'index')]
  return [path, ...stems.flatMap(stem => EXTENSIONS.map(extension => `${stem}.${extension}`))]
}

function isFile(path: string): boolean {
  try {
    return statSync(path).isFile()
  } catch {
    return false
  }
}

export function isDriver(name: string): boolean {
  return DRIVER.test(name)
}
