// Lessons to import and search: the 1,871 real notes if they lie beside the checkout, and otherwise a few of our own.

import assert from 'node:assert/strict'
import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { checkout } from './product.js'

const REAL_NOTES_PATH = join(checkout, '../shared/data/lessons/til.jsonl')

const STAND_IN_NOTES = [
  ['git', 'Rename A Remote', 'Run `git remote rename origin upstream`. Tracking branches follow.'],
  ['git', 'Undo The Last Commit', '`git reset --soft HEAD~1` keeps the changes staged.'],
  ['postgres', 'Sleeping', 'To pause a session, select `pg_sleep` with a number of seconds.'],
  ['postgres', 'List Locks', 'The view `pg_locks` shows who is waiting for whom.'],
  ['vim', 'Reverse A Group Of Lines', 'Select them and filter them through `tac`.'],
  ['unix', 'Find The Process On A Port', '`lsof -i :3000` names the listener.'],
].map(([domain, title, content]) => ({ domain, title, content, sources: [] }))

/** Each is a question, and the domain and title of the note that answers it. Both sets of notes have these. */
export const QUESTIONS = [
  ['How can I rename one of my remotes?', 'git', 'Rename A Remote'],
  ['what makes a session sleep for some seconds', 'postgres', 'Sleeping'],
  ['How do I reverse a group of selected lines?', 'vim', 'Reverse A Group Of Lines'],
]

/** Returns the notes as `rows`, and the `path` of a JSON Lines file with them. In CI the real ones must be there. */
export function loadNotes(world, t) {
  if (existsSync(REAL_NOTES_PATH)) {
    return { path: REAL_NOTES_PATH, rows: readFileSync(REAL_NOTES_PATH, 'utf8').trim().split('\n').map(JSON.parse) }
  }
  assert.notEqual(process.env.CI, 'true', `${REAL_NOTES_PATH} is missing`)
  t.diagnostic(`${REAL_NOTES_PATH} is missing, so six notes of our own stand in`)
  return { path: world.file('notes.jsonl', jsonLines(STAND_IN_NOTES)), rows: STAND_IN_NOTES }
}

export function jsonLines(rows) {
  return rows.map((row) => `${JSON.stringify(row)}\n`).join('')
}
