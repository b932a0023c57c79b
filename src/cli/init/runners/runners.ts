export interface RunnerFacts {
  readonly title: string
  /** The function that its set-up file calls. Without one, init writes no such file. */
  readonly entry?: string
  /** The package that has its program. */
  readonly package?: string
  /** The names of its program. */
  readonly programs: readonly string[]
  /** Its oldest version that can load a set-up file. */
  readonly oldest?: string
  /** The keys that lead to the list of set-up files in its configuration. */
  readonly keys?: readonly string[]
  /** The flag that adds a set-up file, up to the file's path. */
  readonly flag?: string
  /** The setting that makes it run one file at a time. */
  readonly serially?: string
  /** Whether it sets NODE_ENV to `test`. */
  readonly setsNodeEnv?: boolean
}

const FACTS = {
  vitest: {
    title: 'Vitest',
    entry: 'databasePerFile',
    package: 'vitest',
    programs: ['vitest'],
    oldest: '1.6',
    keys: ['test', 'setupFiles'],
    serially: 'fileParallelism: false',
    setsNodeEnv: true,
  },
  jest: {
    title: 'Jest',
    entry: 'databasePerFile',
    package: 'jest',
    programs: ['jest'],
    oldest: '29',
    keys: ['setupFiles'],
    flag: '--setupFiles ',
    serially: 'maxWorkers: 1',
    setsNodeEnv: true,
  },
  mocha: {
    title: 'Mocha',
    entry: 'databasePerProcess',
    package: 'mocha',
    programs: ['mocha', '_mocha', 'ts-mocha'],
    oldest: '8.2',
    keys: ['require'],
    flag: '--require ',
    serially: 'no --parallel',
  },
  node: {
    title: 'node:test',
    entry: 'databasePerFile',
    programs: ['node', 'tsx'],
    flag: '--import ',
    serially: '--test-concurrency=1',
  },
  tap: {
    title: 'tap',
    entry: 'globalDatabase',
    package: 'tap',
    programs: ['tap'],
    oldest: '16',
    keys: ['node-arg'],
    flag: '--node-arg=--import=',
    serially: '--jobs=1',
  },
  bun: {
    title: 'Bun',
    entry: 'globalDatabase',
    programs: ['bun'],
    keys: ['test', 'preload'],
    flag: '--preload ',
    setsNodeEnv: true,
  },
  playwright: {
    title: 'Playwright',
    entry: 'databasePerWorker',
    package: '@playwright/test',
    programs: ['playwright'],
    serially: 'workers: 1',
  },
  cucumber: {
    title: 'Cucumber',
    entry: 'globalDatabase',
    package: '@cucumber/cucumber',
    programs: ['cucumber-js', 'cucumber'],
  },
  cypress: { title: 'Cypress', package: 'cypress', programs: ['cypress'] },
  japa: { title: 'Japa', package: '@japa/runner', programs: [], setsNodeEnv: true },
  ava: { title: 'AVA', package: 'ava', programs: ['ava'], setsNodeEnv: true },
} satisfies Record<string, RunnerFacts>

export type Runner = keyof typeof FACTS

/** What init knows of each runner, by the name of our entry point or recipe for it. */
export const RUNNERS: Readonly<Record<Runner, RunnerFacts>> = FACTS
