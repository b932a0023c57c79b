/** What a terminal would act on: control characters, line separators, and the marks that reorder text. */
const UNPRINTABLE = /[\p{Cc}\u2028\u2029\u202a-\u202e\u2066-\u2069]/gu
const SHORT_ESCAPES: Readonly<Record<string, string>> = { '\n': '\\n', '\r': '\\r', '\t': '\\t' }

/** Writes each such character as JSON would. */
export function escapeControls(text: string): string {
  return text.replace(
    UNPRINTABLE,
    char => SHORT_ESCAPES[char] ?? `\\u${char.charCodeAt(0).toString(16).padStart(4, '0')}`,
  )
}

/** For text whose own line breaks are to stay. */
export function escapeEachLine(text: string): string {
  return text.split('\n').map(escapeControls).join('\n')
}
