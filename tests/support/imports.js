// What the tests of import and export share.

import assert from 'node:assert/strict'
import { readdirSync } from 'node:fs'
import { join } from 'node:path'
import { importInternal } from './product.js'
import { toArray } from './reading.js'

/** Returns the CLI of a home that is in no mesh. Its node runs in this process, which spares each command a start. */
export async function privateHome(world, name = 'Ada') {
  const mesh = await world.open(name)
  const user = world.user(name)
  return {
    ...user,
    mesh,
    entries: () => draftsOf(mesh),
    /** Runs `import` with a path or a list of arguments, and returns the report with the exit `code` and `stderr`. */
    async import(args, options) {
      const { code, stdout, stderr } = await user.run(['--json', 'import', ...[args].flat()], options)
      assert.notEqual(stdout, '', stderr)
      return { ...JSON.parse(stdout), code, stderr }
    },
  }
}

/** Reads a file with the package's own readers. The command would spend nearly all of its time on starting. */
export async function rowsOf(path) {
  const { Input } = await importInternal('files/bytes.js')
  const { Notices } = await importInternal('files/notices.js')
  const { readRows } = await importInternal('files/read.js')
  return toArray(readRows(new Input(path), { ignore: false }, new Notices()))
}

/** The part of an import's report that says how many rows went where. */
export function importCounts({ imported, duplicates, rejected }) {
  return { imported, duplicates, rejected }
}

/** A node's lessons as the drafts that would make them, sorted by content. Fields with their default are left out. */
export async function draftsOf(mesh) {
  const drafts = []
  for await (const { lesson, publication } of mesh.export()) {
    if (!lesson) continue
    const { id, created_at, expires_at, type, confidence, ...draft } = lesson
    if (type !== 'observation') draft.type = type
    if (confidence !== 0.5) draft.confidence = confidence
    if (expires_at) draft.ttl = Math.round((expires_at - created_at) / 1000)
    if (publication.visibility !== 'private') draft.visibility = publication.visibility
    drafts.push(draft)
  }
  return sortedByContent(drafts)
}

export function sortedByContent(entries) {
  return entries.toSorted((a, b) => (a.content < b.content ? -1 : 1))
}

/** The relative paths of all regular files below a folder. It follows no links. */
export function filesIn(root, subfolder = '') {
  const paths = []
  for (const entry of readdirSync(join(root, subfolder), { withFileTypes: true })) {
    const path = join(subfolder, entry.name)
    if (entry.isDirectory()) paths.push(...filesIn(root, path))
    else if (entry.isFile()) paths.push(path)
  }
  return paths
}
