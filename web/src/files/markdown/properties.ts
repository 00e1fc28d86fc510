// Finds the fields that a note states in its text and not in front matter: Logseq and Dataview properties, the status
// and date of a decision record, and labels in comments. The text itself stays as it is.

import { DISCARDED, discardingStatus } from '../rows/discarded.js'
import type { Fields } from '../rows/values.js'
import { withoutCode } from './code.js'

/** Fields of the whole note stand above its first section, within this many lines. */
const OPENING_LINES = 25
const MAX_FIELDS = 200

const PROPERTY = /^[ \t]*(?:[-*] )?([\p{L}\p{N}_-]{1,64}):: (.*)$/u
/** Matches lines such as `Status: Accepted`, `* **Date:** 2024-03-09` and `| Status | Rejected |`. */
const LABELLED =
  /^[-*>| \t]{0,8}[*_]{0,2}(status|date|created|superseded by|replaced by|private|confidential)[*_]{0,2} {0,40}[:|][*_]{0,2}(.*)$/i
const PAIR = /^[ \t]*["']?([\p{L}\p{N}_-]{1,64})["']? ?(?:::?|=) ?(.{1,200})$/u
const BANNER = new RegExp(
  `^[^\\p{L}]{0,12}(?:\\p{L}+:[^\\p{L}]{1,4})?this (?:document|page|note|decision|adr|rfc|proposal|guide) (?:is|was|has been) (?:now )?(${DISCARDED})\\b`,
  'iu',
)
const TITLE_LABEL = new RegExp(`^# (?:.{0,200}[[(](${DISCARDED})[\\])]\\s*$|\\[(${DISCARDED})\\])`, 'i')

/** Gives one object for each field, since a name may come twice with values that differ. */
export function propertiesOf(body: string, comments: string[]): Fields[] {
  const prose = withoutCode(body).replaceAll('\r', '')
  const lines = prose.split('\n')
  const found = [
    ...fieldsInOpening(lines),
    ...fieldsInStatusSection(lines),
    ...fieldsInStrayBlocks(prose),
    ...comments.flatMap(fieldsInComment),
  ]
  return found.slice(0, MAX_FIELDS)
}

function fieldsInOpening(lines: string[]): Fields[] {
  const found: Fields[] = []
  let bullets = 0
  const openingLines = lines.filter((line) => line.trim() !== '').slice(0, OPENING_LINES)
  for (const [index, line] of openingLines.entries()) {
    if (index > 0 && /^#{2,6} /.test(line)) break
    if (/^\s*[-*] /.test(line)) bullets++
    // In an outline, an indented property belongs to its own block. Only the first block can speak for the page.
    const isOfBlock = /^\s/.test(line) && bullets > 0 && !(bullets === 1 && PROPERTY.test(lines[0] ?? ''))
    const [, name, value] = (isOfBlock ? undefined : (line.match(PROPERTY) ?? line.match(LABELLED))) ?? []
    if (name && value) found.push({ [name]: value.replace(/[*|]/g, '').trim() })
    const [, word, opening] = line.match(BANNER) ?? line.match(TITLE_LABEL) ?? []
    if (word ?? opening) found.push({ status: word ?? opening })
  }
  return found
}

/** Tools for decision records add "Superseded by …" under the heading, after the status that it had before. */
function fieldsInStatusSection(lines: string[]): Fields[] {
  const start = lines.findIndex((line) => /^#{1,4} +status:?\s*$/i.test(line))
  if (start < 0) return []
  const below = lines.slice(start + 1, start + OPENING_LINES)
  const end = below.findIndex((line) => line.startsWith('#'))
  const section = below.slice(0, end < 0 ? undefined : end).filter((line) => line.trim() !== '')
  // A list of several is more likely the states that something can have.
  const statuses = section.length === 1 ? section : section.filter((line) => !/^\s*([-*|]|\d+\.) /.test(line))
  return statuses.filter(discardingStatus).map((status) => ({ status }))
}

/** Front matter that is not at the very top, or that is no YAML, is still what its author meant. */
function fieldsInStrayBlocks(prose: string): Fields[] {
  const blocks = prose.matchAll(/^(---|\+\+\+)[ \t]*\n((?:[^\n]+\n){1,40}?)(?=\1[ \t]*$)/gm)
  return [...blocks].flatMap(([, , block = '']) => pairsIn(block))
}

function fieldsInComment(comment: string): Fields[] {
  const [, word] = comment.match(/^\s*[#("']?(\p{L}{1,20})[)"'!.]?\s*$/u) ?? []
  return word ? [{ [word]: true }] : pairsIn(comment)
}

function pairsIn(text: string): Fields[] {
  return text.split('\n', MAX_FIELDS).flatMap<Fields>((line) => {
    const [, name, value] = line.trimEnd().match(PAIR) ?? []
    return name && value ? [{ [name]: value.replace(/^["']|["']$/g, '') }] : []
  })
}
