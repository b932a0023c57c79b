import fs from 'node:fs'
import { dirname, join } from 'node:path'
import { initialize } from '../../dist/cli/init/initialize.js'
import { folderWith, ROOT } from '../support/processes.mjs'

export const TABLE = 'CREATE TABLE users (id serial, email text)'
export const SQL = { 'migrations/1_users.sql': TABLE }
/** An installed Node program that does nothing. */
export const program = name => ({ [`node_modules/.bin/${name}`]: '#!/usr/bin/env node\n' })

export const manifest = (scripts = {}, more = {}) => ({
  'package.json': JSON.stringify({ scripts: { test: 'node --test', ...scripts }, ...more }, null, 2),
})
export const using = (...names) => ({ dependencies: Object.fromEntries(names.map(name => [name, '*'])) })

/** A package that has this one and `linked` installed. Its tests are for node:test, unless `files` say otherwise. */
export function packageWith(t, files, linked = []) {
  const cwd = folderWith(t, { ...manifest(), ...files })
  for (const name of ['pgtest-supervisor', 'pg', ...linked]) {
    const link = join(cwd, 'node_modules', name)
    fs.mkdirSync(dirname(link), { recursive: true })
    fs.symlinkSync(name === 'pgtest-supervisor' ? ROOT : join(ROOT, 'node_modules', name), link)
  }
  return cwd
}

/** What a dry run prints, or its error. It runs in this process, which is much quicker. */
export async function dryRun(t, files, { folder = '.', ...options } = {}) {
  const lines = []
  process.chdir(join(packageWith(t, files), folder))
  await initialize({ dryRun: true, ...options }, text => lines.push(text)).catch(error =>
    lines.push(error.message),
  )
  process.chdir(ROOT)
  return lines.join('\n')
}

/** The files at the top of a folder. */
export const contents = cwd =>
  Object.fromEntries(
    fs
      .readdirSync(cwd, { withFileTypes: true })
      .filter(entry => entry.isFile())
      .map(({ name }) => [name, fs.readFileSync(join(cwd, name), 'utf8')]),
  )
