import type { FieldDef, Submittable, Connection as Wire } from 'pg'

/** A list becomes an array. Its items are not quoted, so they must be numbers or plain words. */
type Value = string | number | readonly (string | number | undefined)[]

/** One SQL statement of a pipeline. */
export interface Statement {
  readonly text: string
  readonly values?: readonly Value[]
  /** Whether it is likely to be run again, so that the server should keep its plan. */
  readonly keepPlan?: boolean
  /** Whether its rows, if it gives any, are not wanted. */
  readonly isSilent?: boolean
}

export type Row = Record<string, unknown>

/** A statement that the server keeps under a name. */
export interface Prepared {
  readonly name: string
  /** Whether it has run once, which proves that the server has it. */
  ready: boolean
}

/**
 * Statements that travel to the server together, in the extended protocol. Unlike one string of statements,
 * a pipeline may hold a VACUUM, at its start or after a COMMIT. The server skips whatever follows a failure.
 * pg calls the `handle` methods as the answers arrive.
 */
export class Pipeline implements Submittable {
  /** The rows of each statement. */
  readonly results: Promise<Row[][]>
  readonly #statements: readonly (Statement & { readonly prepared?: Prepared })[]
  readonly #parserOf: (type: number) => (text: string) => unknown
  readonly #finished: Row[][] = []
  #fields: readonly FieldDef[] = []
  #rows: Row[] = []
  #resolve!: (results: Row[][]) => void
  #reject!: (error: unknown) => void

  constructor(
    statements: readonly (Statement & { readonly prepared?: Prepared })[],
    parserOf: (type: number) => (text: string) => unknown,
  ) {
    this.#statements = statements
    this.#parserOf = parserOf
    this.results = new Promise((resolve, reject) => {
      this.#resolve = resolve
      this.#reject = reject
    })
  }

  submit(wire: Wire): void {
    wire.stream.cork()
    for (const { text, values = [], prepared, isSilent } of this.#statements) {
      const name = prepared?.name ?? ''
      // An earlier pipeline may have failed after the server had taken the name.
      if (prepared && !prepared.ready) wire.close({ type: 'S', name }, true)
      if (!prepared?.ready) wire.parse({ name, text, types: [] }, true)
      wire.bind({ statement: name, values: values.map(textOf) }, true)
      if (!isSilent) wire.describe({ type: 'P' }, true)
      wire.execute({}, true)
    }
    wire.sync()
    wire.stream.uncork()
  }

  handleRowDescription({ fields }: { fields: FieldDef[] }): void {
    this.#fields = fields
  }

  handleDataRow({ fields: texts }: { fields: (string | null)[] }): void {
    const row: Row = {}
    this.#fields.forEach(({ name, dataTypeID }, index) => {
      const text = texts[index] ?? null
      row[name] = text === null ? null : this.#parserOf(dataTypeID)(text)
    })
    this.#rows.push(row)
  }

  handleCommandComplete(): void {
    const prepared = this.#statements[this.#finished.length]?.prepared
    if (prepared) prepared.ready = true
    this.#finished.push(this.#rows)
    this.#rows = []
    this.#fields = []
  }

  handleEmptyQuery(): void {
    this.handleCommandComplete()
  }

  handleError(error: unknown): void {
    this.#reject(error)
  }

  handleReadyForQuery(): void {
    this.#resolve(this.#finished)
  }
}

function textOf(value: Value): string {
  return typeof value === 'object' ? `{${value}}` : String(value)
}
