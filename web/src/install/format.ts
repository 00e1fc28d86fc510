// What `install` needs of a file format. Edits are splices into the text, so whatever they do not touch stays as it is.

export type Table = Record<string, unknown>

/** The section and the name of a server's entry. */
export type EntryPath = readonly [section: string, name: string]

export interface Format {
  /** Parses a file, and throws an error that names the line if it is broken. */
  parse(text: string): Table
  /** Sets these fields of the entry and keeps its others. It makes the entry and the section if they are missing. */
  set(text: string, entryPath: EntryPath, fields: Table): string
  remove(text: string, entryPath: EntryPath): string
  /** Formats an entry by itself, for a person to read. */
  show(entryPath: EntryPath, entry: Table): string
}

export function isTable(value: unknown): value is Table {
  return typeof value === 'object' && value !== null && !Array.isArray(value) && !(value instanceof Date)
}

export function lineEndOf(text: string): string {
  return /\r\n?|\n/.exec(text)?.[0] ?? '\n'
}
