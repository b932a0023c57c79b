// The keeper decides when a template is built, but a test process runs the migrators. This is what the two agree on.
import type { Address } from '../config/address.js'

export const MIGRATION_MS = 30 * 60_000

export interface Destination {
  readonly address: Address
  readonly adminAddress: Address
  readonly embedded: boolean
}

/** The comment on a template whose migrators have run, and have something to say. */
export interface WarnedLabel {
  readonly kind: 'building'
  readonly warnings?: readonly string[]
}
