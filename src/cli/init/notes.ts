/** Something that init leaves to the user. */
export interface Note {
  /** The file and line, if it is about one. */
  readonly place?: string
  /** What is the matter, and what to do. */
  readonly text: string
  /** Whether the tests pass, and stay off the user's own database, even if it is not done. */
  readonly isOptional?: boolean
}

/** More places than this for one note are counted, and not listed, unless the user has to visit each. */
const MOST_OPTIONAL_PLACES = 4

/** The two lists that end init's output. Notes that say the same are joined, with all their places. */
export function formatNotes(notes: readonly Note[]): string[] {
  const section = (title: string, isOptional: boolean): string[] => {
    const own = notes.filter(note => Boolean(note.isOptional) === isOptional)
    const items = [...new Set(own.map(({ text }) => text))].map(text => {
      const places = [...new Set(own.flatMap(note => (note.text === text && note.place) || []))]
      const shown = isOptional ? places.slice(0, MOST_OPTIONAL_PLACES) : places
      const rest = places.length > shown.length ? ` and ${places.length - shown.length} more` : ''
      return `- ${shown.length > 0 ? `${shown.join(', ')}${rest}\n` : ''}${text}`.replaceAll('\n', '\n  ')
    })
    return items.length > 0 ? [`\n${title}\n${items.join('\n')}`] : []
  }
  return [...section('Left for you:', false), ...section('Optional:', true)]
}

export function indented(text: string): string {
  return text.replace(/^(?=.)/gm, '    ')
}
