// What each program says of itself.

import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { bin, nocturned } from './product.js'

export const PROGRAMS = { 'nocturne-mesh': bin, nocturned }

/** The `--help` of a program and of all its commands, as `{ name, text }`. */
export async function* helpPages(...names) {
  const [program, ...command] = names
  const { stdout: text } = await promisify(execFile)(PROGRAMS[program], [...command, '--help'])
  yield { name: names.join(' '), text }
  for (const subcommand of subcommands(text)) yield* helpPages(...names, subcommand)
}

/** The terms that a page lists under each heading, without their descriptions. */
export function sections(text) {
  const found = [...text.matchAll(/^(\w[\w ]*):\n((?: .*\n)+)/gm)]
  const terms = (body) => [...body.matchAll(/^ {2}(?: {4}(?=--))?(\S.*?)(?: {2}|$)/gm)].map(([, term]) => term)
  return Object.fromEntries(found.map(([, heading, body]) => [heading, terms(body)]))
}

function subcommands(text) {
  const lists = Object.entries(sections(text)).filter(([heading]) => !/Arguments|Options|Examples/.test(heading))
  return lists.flatMap(([, terms]) => terms.map((term) => term.split(/[ |]/)[0])).filter((name) => name !== 'help')
}
