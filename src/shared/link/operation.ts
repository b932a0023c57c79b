/** What happens to a database between two tests. Made by `restore()` and its siblings. */
export interface ResetOperation {
  readonly kind: 'restore' | 'truncate' | 'drop' | 'recreate' | 'rollback' | 'custom'
}

/** @internal A reset operation as the keeper gets it. A regular expression in an except-list is its source and flags. */
export interface OperationRequest extends ResetOperation {
  readonly except?: readonly (string | readonly [source: string, flags: string])[]
  readonly sequences?: 'continue'
}

/**
 * `name` matches in every schema, `schema.name` in one and `schema.*` a whole schema. A RegExp is tested
 * against `schema.name`. Names are literal, as the catalog spells them.
 */
export type TablePattern = string | RegExp
