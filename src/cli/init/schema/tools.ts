// The migration tools that have a command of their own: where their settings are, and how each is usually run.
import { OF_TESTS, type Project, SOURCE, textOf } from '../project/project.js'
import { programName } from '../project/scripts.js'

interface Tool {
  /** The names of its program. */
  readonly programs: RegExp
  readonly configs: RegExp
  /** The packages that show that a project uses it. */
  readonly packages: readonly string[]
  /** The command for a project that has no script. `config` is the first of its settings files. */
  command(found: { config: string; hasMigrations: boolean; project: Project }): string | false
}

const TOOLS: Readonly<Record<string, Tool>> = {
  sequelize: {
    programs: /^sequelize(-cli)?$/,
    configs: /(^|\/)(\.sequelizerc|config\/(config|database)\.(c?js|json))$/,
    packages: ['sequelize-cli', 'sequelize'],
    command: ({ hasMigrations }) => hasMigrations && 'sequelize-cli db:migrate',
  },
  'mikro-orm': {
    programs: /^mikro-orm(-esm)?$/,
    configs: /(^|\/)mikro-orm\.config\.[cm]?[jt]s$/,
    packages: ['@mikro-orm/core', '@mikro-orm/postgresql'],
    command: ({ hasMigrations }) => `mikro-orm ${hasMigrations ? 'migration:up' : 'schema:create --run'}`,
  },
  adonis: {
    programs: /^ace$/,
    configs: /^(config\/database|start\/env)\.[jt]s$/,
    packages: ['@adonisjs/lucid'],
    command: () => 'node ace migration:run',
  },
  payload: {
    programs: /^payload$/,
    configs: /(^|\/)payload\.config\.[jt]s$/,
    packages: ['@payloadcms/db-postgres', '@payloadcms/db-vercel-postgres'],
    command: ({ hasMigrations }) => hasMigrations && 'payload migrate',
  },
  'drizzle-kit': {
    programs: /^drizzle-kit$/,
    configs: /(^|\/)drizzle\.config\.([cm]?[jt]s|json)$/,
    packages: ['drizzle-kit'],
    command: ({ hasMigrations, config }) =>
      !hasMigrations && `drizzle-kit push${config.includes('/') ? ` --config ${config}` : ''}`,
  },
  prisma: {
    programs: /^prisma$/,
    configs: /(^|\/)prisma\.config\.[cm]?[jt]s$|\.prisma$/,
    packages: ['prisma'],
    command: ({ hasMigrations }) => !hasMigrations && 'prisma db push',
  },
  knex: {
    programs: /^knex$/,
    configs: /(^|\/)knexfile\.[cm]?[jt]s$/,
    packages: ['knex'],
    command: ({ hasMigrations, config }) =>
      hasMigrations && `knex migrate:latest${config.includes('/') ? ` --knexfile ${config}` : ''}`,
  },
  typeorm: {
    programs: /^typeorm(-ts-node-\w+)?$/,
    configs: /(^|\/)(ormconfig|[\w.-]*data-?source|typeorm[.-]config)\.([cm]?[jt]s|json)$/i,
    packages: ['typeorm'],
    command({ hasMigrations, config, project }) {
      const compiled = project.uses('ts-node') && `typeorm-ts-node-${project.isModule ? 'esm' : 'commonjs'}`
      const program = config.endsWith('ts') ? compiled : 'typeorm'
      const isDataSource = SOURCE.test(config) && textOf(config).includes('new DataSource(')
      return (
        isDataSource &&
        program &&
        `${program} ${hasMigrations ? 'migration:run' : 'schema:sync'} -d ${config}`
      )
    },
  },
  kysely: {
    programs: /^kysely$/,
    configs: /(^|\/)kysely\.config\.[cm]?[jt]s$/,
    packages: ['kysely-ctl'],
    command: () => 'kysely migrate:latest',
  },
  'db-migrate': {
    programs: /^db-migrate$/,
    configs: /^(database\.json|\.db-migraterc)$/,
    packages: ['db-migrate'],
    command: ({ hasMigrations }) => hasMigrations && 'db-migrate up',
  },
  'node-pg-migrate': {
    programs: /^node-pg-migrate$/,
    configs: /^config\/.*\.json5?$/,
    packages: [],
    command: () => false,
  },
}

/** The tools that read DATABASE_URL unless a settings file says otherwise. */
export const READS_URL_UNASKED = ['db-migrate', 'node-pg-migrate']

/** The tool that a command starts, directly or through a loader, and the place of its name among the words. */
export function toolIn(words: readonly string[]): { name: string; at: number } | undefined {
  for (const [at, word] of words.entries()) {
    const program = /node_modules\/([\w-]+)\//.exec(word)?.[1] ?? programName(word)
    const name = Object.keys(TOOLS).find(one => TOOLS[one]?.programs.test(program))
    if (name) return { name, at }
  }
  return undefined
}

export function configsOf(project: Project, tool: string): string[] {
  const pattern = TOOLS[tool]?.configs
  return pattern ? project.files(pattern).filter(file => !OF_TESTS.test(file)) : []
}

/** The usual commands of the tools that the project has, with their settings. */
export function usualCommands(project: Project, hasMigrations: boolean): string[][] {
  return Object.entries(TOOLS).flatMap(([name, tool]) => {
    const [config = ''] = configsOf(project, name)
    const isUsed =
      tool.packages.some(one => project.uses(one)) && (config !== '' || READS_URL_UNASKED.includes(name))
    const command = isUsed && tool.command({ config, hasMigrations, project })
    return command ? [command.split(' ')] : []
  })
}
