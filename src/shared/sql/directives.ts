import type { ScriptCursor } from './script-cursor.js'

// dbmate, then goose and sql-migrate, then node-pg-migrate or tern.
const UP = /^--\s*(migrate:up|\+(goose|migrate)\s+up)\b|^--[\s-]*up\s+migration/i
const DOWN = /^--\s*(migrate:down|\+(goose|migrate)\s+down)\b|^---- create above \/ drop below ----/i
const DOWN_HEADING = /^--[\s-]*down\s+migration/i
const BARE_DOWN_HEADING = /^--[\s-]*down\s+migration[\s-]*$/i

// Drizzle and goose end a statement here, with or without a semicolon.
const STATEMENT_END = /^--> statement-breakpoint|^--\s*\+(goose|migrate)\s+StatementEnd\b/i
const SUBSTITUTES = /^--\s*\+goose\s+envsub\s+on\b/i
const LINE = /[^\n]+\n?|\n/y

/** Obeys the comments by which migration tools divide a file. */
export class Directives {
  readonly #cursor: ScriptCursor
  #seenUp = false

  constructor(cursor: ScriptCursor) {
    this.#cursor = cursor
  }

  /** Given a line comment that was just taken, says what it ends, if anything. */
  read(comment: string, aloneOnLine: boolean): 'statement' | 'section' | undefined {
    if (STATEMENT_END.test(comment)) return 'statement'
    if (!aloneOnLine) return undefined
    if (SUBSTITUTES.test(comment)) {
      this.#cursor.refuse(
        this.#cursor.line,
        "goose's ENVSUB is not supported. Run goose itself, with commandMigrator().",
      )
    }
    this.#seenUp ||= UP.test(comment)
    // In a file with no sections, "-- Down migration is not possible" is only a remark.
    const heading = this.#seenUp ? DOWN_HEADING : BARE_DOWN_HEADING
    return DOWN.test(comment) || heading.test(comment) ? 'section' : undefined
  }

  /** By lines, as the tools do: a down section is never run, so it need not even be SQL. */
  skipDownSection(): void {
    for (let line = this.#cursor.take(LINE); line; line = this.#cursor.take(LINE)) {
      if (!UP.test(line.trimStart())) continue
      this.#seenUp = true
      return
    }
  }
}
