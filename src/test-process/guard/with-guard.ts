import { AsyncLocalStorage } from 'node:async_hooks'
import type { OtherDatabasesPolicy } from '../../shared/config/options.js'
import { readOriginals } from '../../shared/config/redirect.js'
import { isOurName } from '../../shared/server/names.js'
import { say } from '../../shared/support/say.js'
import { type Finding, refusalOf, whereOpened } from './finding.js'
import { currentGuard, Guard, policyOr } from './guard.js'
import { type Place, placeOf, type Rule } from './rule.js'

export interface GuardOptions extends Omit<Rule, 'policy' | 'originals'> {
  /** Default: that of the guard around this one, or else 'warn'. */
  readonly policy?: OtherDatabasesPolicy
  /** Called once for each other database that was used under 'warn'. */
  readonly warn?: (finding: Finding) => void
}

/**
 * Runs `work` under a guard, which also covers the threads and processes that it starts. What the rest of this process
 * does meanwhile is not covered. A refusal is thrown even if `work` has swallowed it.
 */
export async function withGuard<T>(options: GuardOptions, work: () => Promise<T>): Promise<T> {
  const { policy, warn = warnOfUse, ...known } = options
  const rule: Rule = { servers: [], ...known, policy: policyOr(policy), originals: originalPlaces() }
  const findings = new Map<string, Finding>()
  const inside = new AsyncLocalStorage<true>()
  const guard = new Guard(
    rule,
    finding => findings.set(finding.description, findings.get(finding.description) ?? finding),
    () => inside.getStore() === true,
  )
  return inside
    .run(true, async () => work())
    .finally(() => {
      guard.stop()
      inside.disable()
      for (const finding of findings.values()) {
        if (rule.policy === 'refuse') throw refusalOf(finding, rule)
        warn(finding)
      }
    })
}

/** The developer's own databases. An enclosing guard may know some that the variables have since stopped naming. */
export function originalPlaces(): Place[] {
  const named = readOriginals().filter(({ database }) => !isOurName(database))
  return [...(currentGuard()?.rule.originals ?? []), ...named.map(placeOf)]
}

function warnOfUse({ description, openedAt, remedy }: Finding): void {
  const finding = `WARNING: the command used ${description}, which is not its test database. What it wrote there stays there.`
  say([finding, ...whereOpened(openedAt), ...remedy.split('\n')].join('\n  '))
}
