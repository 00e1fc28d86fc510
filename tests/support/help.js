// Reads the `--help` pages of both programs.

import { execFile } from 'node:child_process'
import { promisify } from 'node:util'
import { bin, nocturned } from './product.js'

export const PROGRAMS = { 'nocturne-mesh': bin, nocturned }

/** A heading at the start of a line, and the indented lines below it. */
const SECTION = /^(\w[\w ]*):\n((?: .*\n)+)/gm
/** A term is indented by two spaces, or by six if it is a flag with no short form. Two spaces end it. */
const TERM = /^ {2}(?: {4}(?=--))?(\S.*?)(?: {2}|$)/gm

/** Yields `{ name, text }` for a program or a command, and for every command below it. */
export async function* helpPages(program, ...command) {
  const { stdout: text } = await promisify(execFile)(PROGRAMS[program], [...command, '--help'])
  yield { name: [program, ...command].join(' '), text }
  for (const subcommand of subcommands(text)) yield* helpPages(program, ...command, subcommand)
}

/** Maps each heading of a page to the terms that it lists, without their descriptions. */
export function helpSections(text) {
  const sections = {}
  for (const [, heading, body] of text.matchAll(SECTION)) {
    sections[heading] = [...body.matchAll(TERM)].map(([, term]) => term)
  }
  return sections
}

function subcommands(text) {
  return Object.entries(helpSections(text))
    .filter(([heading]) => !/Arguments|Options|Examples/.test(heading))
    .flatMap(([, terms]) => terms.map((term) => term.split(/[ |]/)[0]))
    .filter((name) => name !== 'help')
}
