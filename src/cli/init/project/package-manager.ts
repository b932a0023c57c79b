import { existsSync } from 'node:fs'
import { join } from 'node:path'
import { manifestIn, type Project } from './project.js'

const LOCK_FILES = {
  npm: ['package-lock.json', 'npm-shrinkwrap.json'],
  pnpm: ['pnpm-lock.yaml'],
  yarn: ['yarn.lock'],
  bun: ['bun.lock', 'bun.lockb'],
}
const EXEC = { npm: 'npx', pnpm: 'pnpm exec', yarn: 'yarn run', bun: 'bunx' }

type Name = keyof typeof LOCK_FILES

/** Words the commands that init prints, for the package manager that the project uses. */
export class PackageManager {
  readonly name: Name

  constructor(project: Project) {
    this.name = project.folders.map(managerIn).find(Boolean) ?? 'npm'
  }

  run(script: string): string {
    // `bun test` is Bun's own runner, and not the script.
    return script === 'test' && this.name !== 'bun' ? `${this.name} test` : `${this.name} run ${script}`
  }

  exec(command: string): string {
    return `${EXEC[this.name]} ${command}`
  }

  add(name: string): string {
    return this.name === 'npm' ? `npm install --save-dev ${name}` : `${this.name} add -D ${name}`
  }
}

function managerIn(folder: string): Name | undefined {
  const names = Object.keys(LOCK_FILES) as Name[]
  const declared = manifestIn(folder).packageManager?.split('@')[0]
  return (
    names.find(name => name === declared) ??
    names.find(name => LOCK_FILES[name].some(file => existsSync(join(folder, file))))
  )
}
