// Finds the Markdown notes in a folder, and what is to be left out. It follows no link, so it cannot loop, or publish
// what lies elsewhere.

import { type Dirent, readdirSync } from 'node:fs'
import { basename, dirname, join } from 'node:path'
import { IgnoreRules } from './ignore-rules.js'
import { markOfFolder, markOfNote, type PathMark } from './path-marks.js'

export const MARKDOWN_NAME = /\.(md|markdown|mdown|mkd|mdx|mdc)$/i

export interface FolderItem {
  /** The folders between the root and the item. */
  folders: string[]
  name: string
  skipped?: string
  keptPrivate?: string
}

/** Lists the notes, and each file or folder that is skipped, in the order of their paths. `root` is a real path. */
export function notesIn(root: string, applyIgnoreRules: boolean): FolderItem[] {
  if (!applyIgnoreRules) return [...walk(root, [], undefined, undefined)]
  const { rules, ignoredBy } = IgnoreRules.at(root)
  return [...walk(root, [], rules, whyPrivate(ignoredBy, markOfFolder(root)))]
}

/** A file that the user names is imported even if a folder's import would skip it, but it is not shared. */
export function whyFileIsPrivate(realPath: string): string | undefined {
  const name = basename(realPath)
  const { rules, ignoredBy } = IgnoreRules.at(dirname(realPath))
  const mark = MARKDOWN_NAME.test(name) ? (markOfNote(name) ?? markOfFolder(dirname(realPath))) : undefined
  return whyPrivate(ignoredBy ?? rules.sourceThatIgnores(name, false), mark)
}

function* walk(
  root: string,
  folders: string[],
  rules: IgnoreRules | undefined,
  inheritedPrivacy: string | undefined,
): Generator<FolderItem> {
  const byName = (a: Dirent, b: Dirent) => (a.name < b.name ? -1 : 1)
  for (const item of readdirSync(join(root, ...folders), { withFileTypes: true }).sort(byName)) {
    const { name } = item
    const mark = markOf(item, join(root, ...folders, name), rules)
    const keptPrivate = inheritedPrivacy ?? whyPrivate(undefined, mark)
    if (mark && !mark.isPrivate) yield { folders, name, skipped: mark.reason }
    else if (item.isDirectory()) yield* walk(root, [...folders, name], rules?.enter(name), keptPrivate)
    else yield { folders, name, keptPrivate }
  }
}

function markOf(item: Dirent, path: string, rules: IgnoreRules | undefined): PathMark | undefined {
  const { name } = item
  if (name.startsWith('.')) return { reason: 'hidden' }
  if (name === 'node_modules') return { reason: 'installed packages' }
  if (item.isSymbolicLink()) return { reason: 'links' }
  if (!item.isDirectory() && !(item.isFile() && MARKDOWN_NAME.test(name))) return { reason: 'not Markdown' }
  if (!rules) return undefined
  const source = rules.sourceThatIgnores(name, item.isDirectory())
  if (source) return { reason: `ignored by ${source}` }
  return item.isDirectory() ? markOfFolder(path) : markOfNote(name)
}

function whyPrivate(ignoredBy: string | undefined, mark: PathMark | undefined): string | undefined {
  if (ignoredBy) return `its path is ignored by ${ignoredBy}, which --no-ignore overrules`
  if (!mark) return undefined
  return `its path marks it as ${mark.isPrivate ? 'private' : mark.reason}, which --no-ignore overrules`
}
