import fs from 'node:fs'
import { dirname, join } from 'node:path'
import { project } from './processes.mjs'

/** A project whose user has fetched no PostgreSQL, and has set no PGTEST_BIN_DIR. */
export function projectWithCache(t, files) {
  const { cwd, env } = project(t, files)
  return { cwd, env: { ...env, PGTEST_BIN_DIR: undefined, XDG_CACHE_HOME: join(cwd, 'user cache') } }
}

export const withVariables = (here, variables) => ({ ...here, env: { ...here.env, ...variables } })

export const buildsFolderOf = ({ env }) =>
  join(env.XDG_CACHE_HOME, `pgtest-${process.getuid()}`, 'postgres-v1')

/** The folders of the project's user's builds, finished or not. */
export function buildsOf(here) {
  const folder = buildsFolderOf(here)
  return fs.existsSync(folder) ? fs.readdirSync(folder).map(name => join(folder, name)) : []
}

/** The files by which an installation is recognised. It can be chosen, but not run. Returns its bin folder. */
export function layOut(root, { bin = 'bin', share = 'share', version, extensions = [] }) {
  const files = {
    ...Object.fromEntries(['initdb', 'pg_ctl', 'postgres'].map(name => [join(bin, name), ''])),
    ...Object.fromEntries(
      ['plpgsql', ...extensions].map(name => [join(share, 'extension', `${name}.control`), '']),
    ),
    [join(share, 'postgres.bki')]: `# PostgreSQL ${version}\n`,
  }
  for (const [name, text] of Object.entries(files)) {
    fs.mkdirSync(dirname(join(root, name)), { recursive: true, mode: 0o755 })
    fs.writeFileSync(join(root, name), text)
  }
  return join(root, bin)
}
