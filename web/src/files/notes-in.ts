// Finds the Markdown notes in a folder. It follows no link, so it cannot loop, or publish what lies elsewhere.

import { type Dirent, readdirSync } from 'node:fs'
import { join } from 'node:path'
import type { Notices } from './sheet.js'

export const MARKDOWN_NAME = /\.(md|markdown|mdown|mkd|mdx|mdc)$/i

interface NoteFile {
  /** The folders between the root and the file. */
  folders: string[]
  name: string
}

/** In the order of their paths. */
export function* notesIn(root: string, notices: Notices, folders: string[] = []): Generator<NoteFile> {
  const byName = (a: Dirent, b: Dirent) => (a.name < b.name ? -1 : 1)
  for (const item of readdirSync(join(root, ...folders), { withFileTypes: true }).sort(byName)) {
    const { name } = item
    const skip = (why: string) => notices.add(`Skipped as ${why}`, join(...folders, name))
    if (name.startsWith('.')) skip('hidden')
    else if (name === 'node_modules') skip('installed packages')
    else if (item.isSymbolicLink()) skip('links')
    else if (item.isDirectory()) yield* notesIn(root, notices, [...folders, name])
    else if (item.isFile() && MARKDOWN_NAME.test(name)) yield { folders, name }
    else skip('not Markdown')
  }
}
