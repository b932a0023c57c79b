import { PgtestError } from '../../errors.js'
import { suggest } from '../support/suggest.js'

const MOST_PROBLEMS = 30
const TRUE_WORDS = ['1', 'true', 't', 'yes', 'y', 'on']
const FALSE_WORDS = ['0', 'false', 'f', 'no', 'n', 'off']

/** Checks values and collects what is wrong with them, so that one error reports everything. */
export class Problems {
  readonly #found: string[] = []

  add(problem: string): undefined {
    if (this.#found.push(problem) >= MOST_PROBLEMS) this.throwIfAny()
  }

  throwIfAny(): void {
    if (this.#found.length > 0) throw new PgtestError('INVALID_CONFIG', this.#found.join('\n'))
  }

  integer(value: unknown, source: string, min: number, max: number): number | undefined {
    if (value === undefined) return undefined
    const number = typeof value === 'string' && /^\s*\d+\s*$/.test(value) ? Number(value) : value
    if (typeof number === 'number' && Number.isInteger(number) && number >= min && number <= max)
      return number
    return this.add(`${source} must be a whole number from ${min} to ${max}, not "${String(value)}".`)
  }

  boolean(value: unknown, source: string): boolean | undefined {
    if (value === undefined) return undefined
    const word = String(value).trim().toLowerCase()
    if (TRUE_WORDS.includes(word)) return true
    if (FALSE_WORDS.includes(word)) return false
    return this.add(`${source} must be true or false (or 1, yes, on; 0, no, off), not "${String(value)}".`)
  }

  oneOf<T extends string>(value: unknown, source: string, allowed: readonly T[]): T | undefined {
    if (value === undefined || allowed.includes(value as T)) return value as T | undefined
    const hint = suggest(String(value), allowed)
    return this.add(`${source} must be one of ${allowed.join(', ')}, not "${String(value)}".${hint}`)
  }

  /** The value, if it is an object; any key but the `known` ones is a problem. */
  object(value: unknown, source: string, known: readonly string[]): Record<string, unknown> {
    if (typeof value !== 'object' || value === null || Array.isArray(value) || 'then' in value) {
      this.add(`${source} must be an object with any of: ${known.join(', ')}.`)
      return {}
    }
    for (const key of Object.keys(value).filter(key => !known.includes(key))) {
      this.add(`${source} has no "${key}".${suggest(key, known) || ` It takes: ${known.join(', ')}.`}`)
    }
    return value as Record<string, unknown>
  }
}
