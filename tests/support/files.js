// What the tests of import and export share.

import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { installed } from './product.js'

/** A private memory whose node runs in the test, which spares each command the start of one. */
export async function memory(world, name = 'Ada') {
  const [mesh, user] = [await world.open(name), world.user(name)]
  return {
    ...user,
    mesh,
    entries: () => entriesOf(mesh),
    /** The report, with the exit status and stderr. */
    async import(args, options) {
      const { code, stdout, stderr } = await user.run(['--json', 'import', ...[args].flat()], options)
      assert.notEqual(stdout, '', stderr)
      return { ...JSON.parse(stdout), code, stderr }
    },
  }
}

/** What the installed readers make of a file. The command would spend nearly all its time on starting. */
export async function rowsOf(path) {
  const load = (name) => import(pathToFileURL(join(installed, 'build/web/files', name)))
  const [{ Input }, { Notices }, { readRows }] = await Promise.all(['bytes.js', 'notices.js', 'read.js'].map(load))
  const rows = []
  for await (const row of readRows(new Input(path), { ignore: false }, new Notices())) rows.push(row)
  return rows
}

/** The part of an import's report that says how many rows went where. */
export function counts({ imported, duplicates, rejected }) {
  return { imported, duplicates, rejected }
}

/** As drafts without their defaults, in the order of their content. */
export async function entriesOf(mesh) {
  const entries = []
  for await (const { lesson, publication } of mesh.export()) {
    if (!lesson) continue
    const { id, created_at, expires_at, type, confidence, ...fields } = lesson
    entries.push({
      ...fields,
      ...(type === 'observation' ? {} : { type }),
      ...(confidence === 0.5 ? {} : { confidence }),
      ...(expires_at ? { ttl: Math.round((expires_at - created_at) / 1000) } : {}),
      ...(publication.visibility === 'private' ? {} : { visibility: publication.visibility }),
    })
  }
  return byContent(entries)
}

export function byContent(entries) {
  return entries.toSorted((a, b) => (a.content < b.content ? -1 : 1))
}

/** Makes a folder from paths and their contents. */
export function folder(world, name, files) {
  for (const [path, contents] of Object.entries(files)) {
    mkdirSync(dirname(join(world.path(name), path)), { recursive: true })
    writeFileSync(join(world.path(name), path), contents)
  }
  return world.path(name)
}

/** The paths of its plain files, by no link. */
export function filesIn(root, inside = '') {
  return readdirSync(join(root, inside), { withFileTypes: true }).flatMap((item) => {
    const path = join(inside, item.name)
    return item.isDirectory() ? filesIn(root, path) : item.isFile() ? [path] : []
  })
}

/** Gives numbers below a bound, the same on every run. */
export function chance(seed) {
  let state = seed
  return (bound) => {
    state = (Math.imul(state, 1664525) + 1013904223) >>> 0
    return Math.floor((state / 2 ** 32) * bound)
  }
}

/** Text made of awkward pieces, the same on every run. */
export function awkwardText(seed, pieces) {
  const below = chance(seed)
  return (most) => Array.from({ length: below(most + 1) }, () => pieces[below(pieces.length)]).join('')
}
