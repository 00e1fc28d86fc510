// Names for exported notes. Whatever an author put in a domain or a title, each is one plain part of a path on Linux,
// macOS and Windows.

/** The longest slug. At four bytes a character, it is well within the 255 bytes that a name may have. */
const MAX_SLUG_CHARACTERS = 48
const RESERVED_ON_WINDOWS = /^(con|prn|aux|nul|(com|lpt)\p{N})$/u
export const ID_DIGITS = 8
/** Eight hex digits that are no date, and the number that a note gets if its name is taken. */
const ID_SUFFIX = /-(?!20[0-3]\d[01]\d[0-3]\d)([0-9a-f]{8})(?:-\d+)?\.md$/

export function foldersOf(domain: string): string[] {
  return domain.split('/').map(slug)
}

/** Names a note. The name ends in the start of the entry's id, so it does not depend on what else is exported. */
export function stemOf({ id, title, content }: { id: string; title: string | null; content: string }): string {
  return `${slug(title ?? content.slice(0, 10 * MAX_SLUG_CHARACTERS))}-${id.slice(0, ID_DIGITS)}`
}

/** The start of an id, if the file is named as an export names its notes. */
export function idInName(name: string): string | undefined {
  return name.match(ID_SUFFIX)?.[1]
}

function slug(text: string): string {
  const words = text
    .toLowerCase()
    .normalize()
    .match(/[\p{L}\p{N}][\p{L}\p{N}\p{M}+#]*/gu) ?? ['untitled']
  const name = [...words.join('-')].slice(0, MAX_SLUG_CHARACTERS).join('').replace(/-$/, '')
  return RESERVED_ON_WINDOWS.test(name) ? `${name}_` : name
}
