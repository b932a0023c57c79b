import { PgtestError } from '../../errors.js'
import { describeDatabase, urlsIn } from '../../shared/config/redirect/database-url.js'
import type { Circumstances } from '../../shared/link/lease-types.js'
import { isOurLogin, isOurName } from '../../shared/server/names.js'
import { say } from '../../shared/support/say.js'
import { type Finding, refusalOf, whereOpened } from '../guard/finding.js'
import { Guard, policyOr } from '../guard/guard.js'
import { leadsTo, placeOf, type Rule } from '../guard/rule.js'
import { originalPlaces } from '../guard/with-guard.js'
import type { TestDatabase } from '../supervisor/test-database.js'
import { otherDatabaseNotice } from './notices.js'

export interface Refusal {
  readonly error: PgtestError
  /** For the report. */
  readonly summary: Circumstances['refusal']
}

/** The guard of a process that has a global lease. It turns what the guard finds into warnings and failed tests. */
export class OtherDatabases {
  readonly #guard: Guard
  readonly #leased = new Set<TestDatabase>()
  /** The variables that we have set, with their values. */
  readonly #variables = new Map<string, string>()
  readonly #warned = new Set<string>()
  /** A refusal that no test has yet failed for. */
  #refusal?: Refusal
  /** Warnings wait here for the lease, through which the run says each of them once. */
  #warnings: Promise<unknown> = Promise.resolve()

  constructor() {
    const rule = { policy: policyOr(undefined), during: 'tests', originals: originalPlaces() } as const
    this.#guard = new Guard(rule, finding => this.#onFinding(finding))
    process.on('exit', this.#failAtExit)
  }

  /** The user of the developer's own `DATABASE_URL`. */
  get originalUser(): string | undefined {
    return this.#guard.rule.originals[0]?.user
  }

  /** A call that gives no policy does not weaken what an earlier one asked for. */
  awaitLease(leasing: Promise<unknown>, policy = this.#guard.rule.policy): void {
    this.#guard.rule = { ...this.#guard.rule, policy }
    this.#warnings = Promise.allSettled([this.#warnings, leasing])
  }

  /** Notes a lease, and the variables that name it. Returns the further variables that the guard needs to be set. */
  expect(db: TestDatabase, variables: Readonly<Record<string, string>>): Record<string, string> {
    this.#leased.add(db)
    for (const [name, value] of Object.entries(variables)) this.#variables.set(name, value)
    this.#guard.rule = { ...this.#guard.rule, ...serversOf([...this.#leased]) }
    return this.#guard.variables
  }

  /** This also covers what the guard cannot see: drivers in native code, and programs other than Node. */
  async checkVariables(): Promise<void> {
    const { policy, originals } = this.#guard.rule
    for (const [name, value] of policy === 'allow' ? [] : this.#variables) {
      const now = process.env[name] ?? value
      const other = now !== value && urlsIn(now).find(({ database }) => !isOurName(database))
      if (!other) continue
      const description = describeDatabase(other)
      const finding = `${name} was changed after the set-up, and now names ${description}.`
      const remedy = 'Look for dotenv with override: true, or for a later set-up file that assigns it.'
      if (policy === 'refuse')
        throw new PgtestError('OTHER_DATABASE', `${finding} The test was not run. ${remedy}`)
      const isDevelopers = originals.some(one => describeDatabase(one) === description)
      await this.#warn(description, isDevelopers, finding, [remedy])
    }
  }

  /** The first connection that was refused since the last call. The application may have swallowed its error. */
  takeRefusal(): Refusal | undefined {
    this.#guard.collect()
    const refusal = this.#refusal
    this.#refusal = undefined
    return refusal
  }

  async stop(): Promise<void> {
    process.off('exit', this.#failAtExit)
    this.#guard.stop()
    await this.#warnings
  }

  #onFinding(finding: Finding): void {
    const { rule } = this.#guard
    if (rule.policy === 'refuse')
      this.#refusal ??= { error: refusalOf(finding, rule), summary: summaryOf(finding) }
    // A warning is only advice, so it must not fail a test if the lease ends before it has been given.
    else this.#warnings = this.#warnings.then(() => this.#warnOf(finding)).catch(() => {})
  }

  async #warnOf(finding: Finding): Promise<void> {
    const { description, whose, openedAt, remedy } = finding
    if (await this.#isEarlierLease(finding)) return
    const text = `These tests are connected to ${description}, which is NOT their test database.`
    await this.#warn(description, whose === 'developer', text, [
      ...whereOpened(openedAt),
      ...remedy.split('\n'),
    ])
  }

  /** Whether a connection that is older than the guard is one of ours after all. The tests' own server can say. */
  async #isEarlierLease({ attempt }: Finding): Promise<boolean> {
    if (attempt.database !== undefined || attempt.localPort === undefined) return false
    const neighbour = [...this.#leased].find(db =>
      serversOf([db]).servers.some(server => leadsTo(attempt, server)),
    )
    const sessions = await neighbour?.query(
      'SELECT datname AS database, application_name FROM pg_stat_activity WHERE client_port = $1',
      [attempt.localPort],
    )
    return sessions?.rows.every(isOurLogin) ?? false
  }

  /** The developer's own database is named in each test file. Another may be meant, so it is named once in a run. */
  async #warn(database: string, isDevelopers: boolean, finding: string, details: string[]): Promise<void> {
    const [db] = this.#leased
    if (!db || this.#warned.has(database)) return
    this.#warned.add(database)
    const text = otherDatabaseNotice(finding, details)
    if (isDevelopers) say(text)
    else await db.lease.sayOnce(text, `another database: ${database}`)
  }

  /** For a refusal that comes after the last test, or under a runner that we do not follow. */
  readonly #failAtExit = (): void => {
    const refusal = this.takeRefusal()
    if (!refusal) return
    say(refusal.error.message)
    process.exitCode ||= 1
  }
}

function summaryOf({ description, openedAt, remedy }: Finding): Refusal['summary'] {
  return { connection: `a connection to ${description}${openedAt ? `, opened at ${openedAt}` : ''}`, remedy }
}

/** What a guard needs to know about the servers of these leases. */
export function serversOf(
  leased: readonly TestDatabase[],
): Required<Pick<Rule, 'servers' | 'gateways' | 'embedded'>> {
  const addresses = leased.map(({ lease }) => lease.addresses)
  // `db.pool` uses the gateway whatever the `gateway` option says, except in a leased schema.
  const gateways = addresses.flatMap(({ pool, direct }) => (pool === direct ? [] : placeOf(pool)))
  return {
    servers: [...gateways, ...addresses.map(({ direct }) => placeOf(direct))],
    gateways,
    embedded: leased.every(({ lease }) => lease.settings.server.kind === 'embedded'),
  }
}
