// Cuts out of a note the text that its own tool never shows to readers, so that the rest can be shared.

import { withoutCode } from './code.js'

interface HiddenSyntax {
  name: string
  opening: RegExp
  closing: RegExp
  /** Whether one can stand inside another. */
  nests?: boolean
}

const HIDDEN_SYNTAXES: HiddenSyntax[] = [
  // After a number, as in `100%%`, it is an escaped percent sign.
  { name: 'a %% comment', opening: /(?<!\d)%%|%%(?=\w)/, closing: /%%/ },
  { name: 'an HTML comment', opening: /<!--/, closing: /--!?>/ },
  {
    name: 'a <private> part',
    opening: /<private(?:\s+[\w-]+=[^<>]{0,200}|\s*)>/,
    closing: /<\/private\s*>/,
    nests: true,
  },
  { name: 'an MDX comment', opening: /\{\s?\/\*/, closing: /\*\/\s?\}/ },
  { name: 'a Liquid comment', opening: /\{%-? ?comment ?-?%\}/, closing: /\{%-? ?endcomment ?-?%\}/ },
  { name: 'a Logseq comment', opening: /#\+BEGIN_COMMENT/, closing: /#\+END_COMMENT/ },
  { name: 'a comment written as a link', opening: /^ {0,3}\[[^\]\n]{0,40}\]: ?(?:#|<>) (?=["'(])/, closing: /$/ },
]
const OPENING = new RegExp(HIDDEN_SYNTAXES.map(({ opening }) => `(${opening.source})`).join('|'), 'gim')

/** Text that is hidden or labelled in a way whose extent is not sure, so that it cannot be cut out. */
const UNCUTTABLE: [name: string, pattern: RegExp][] = [
  ['a private callout', /^[ \t>]*> ?\[!(private|confidential|secret|personal)\]/im],
  ['a hidden HTML element', /<[a-z]+\s(?:[^<>]{0,200}\s)?(hidden[\s>=]|style=["'][^"'<>]{0,200}display: ?none)/i],
]
/** A comment that speaks of the text around it, as `<!-- private:start -->` and `%% do not share %%` do. */
const PRIVACY_LABEL =
  /^\W*((begin|start)\W+(private|confidential|secret|internal)|(private|confidential|secret|internal)\W+(begin|start|only|below)|((private|confidential)\W+)?(do not|don.t|never) (share|publish|distribute|forward|circulate)( this( \w+)?)?( externally| publicly| outside[\w ]*| with [\w ]+)?|internal use only)\W*$/i

export interface VisibleText {
  text: string
  /** What the comments said. One may hold a mark, such as `private: true`, that is meant for the whole note. */
  comments: string[]
  wasCut: boolean
  /** Set if the rest may still have hidden text, and so must not be shared. */
  keptPrivate?: string
}

export function cutHiddenText(body: string): VisibleText {
  const mayHaveAny = body.search(OPENING) >= 0 || UNCUTTABLE.some(([, pattern]) => pattern.test(body))
  if (!mayHaveAny) return { text: body, comments: [], wasCut: false }

  const prose = withoutCode(body)
  const [uncut] = UNCUTTABLE.find(([, pattern]) => pattern.test(prose)) ?? []
  let keptPrivate = uncut && `it has ${uncut}`
  const kept: string[] = []
  const comments: string[] = []
  let position = 0
  for (const match of prose.matchAll(OPENING)) {
    const syntax = HIDDEN_SYNTAXES[match.slice(1).findIndex((group) => group !== undefined)]
    if (!syntax || match.index < position) continue
    const start = match.index + match[0].length
    const closing = findClosing(prose, start, syntax)
    if (!closing) {
      keptPrivate = `it has ${syntax.name} that is never closed`
      break
    }
    const inside = body.slice(start, closing.index)
    if (match[0] === '%%' && mayBeUnrelated(prose, match.index, closing.index)) {
      keptPrivate = 'it has text between %% and %% that may be a comment; put code in backticks'
      break
    }
    if (!syntax.nests) comments.push(inside)
    if (inside.length < 80 && PRIVACY_LABEL.test(inside)) keptPrivate = 'a comment in it says that it is not for others'
    kept.push(body.slice(position, match.index))
    position = closing.index + closing[0].length
  }
  return { text: joinAroundCuts([...kept, body.slice(position)]), comments, wasCut: kept.length > 0, keptPrivate }
}

/** Two `%%` may be unrelated, as in `%%f` and `%%g`, or when one in mid-line has its partner paragraphs later. */
function mayBeUnrelated(prose: string, opening: number, closing: number): boolean {
  if (/^%%[\w~]%%[\w~]$/.test(prose.slice(opening, opening + 3) + prose.slice(closing, closing + 3))) return true
  const startsLine = /^[\s>*-]*$/.test(prose.slice(prose.lastIndexOf('\n', opening) + 1, opening))
  return !startsLine && /\n\s*\n/.test(prose.slice(opening, closing))
}

function findClosing(
  prose: string,
  from: number,
  { opening, closing, nests }: HiddenSyntax,
): RegExpExecArray | undefined {
  const marker = new RegExp(nests ? `(${opening.source})|${closing.source}` : closing.source, 'gim')
  marker.lastIndex = from
  let depth = 1
  for (let match = marker.exec(prose); match; match = marker.exec(prose)) {
    depth += match[1] === undefined ? -1 : 1
    if (depth === 0) return match
  }
  return undefined
}

/** Joins the pieces. A cut leaves no space at the end of a line, and no empty line where a comment stood alone. */
function joinAroundCuts([first = '', ...parts]: string[]): string {
  const pieces = [first]
  for (const part of parts) {
    const before = pieces.pop() ?? ''
    const [lineEnd, blankLine] = part.match(/^[ \t]*\r?\n([ \t]*\r?\n)?/) ?? []
    const indent = before.slice(before.lastIndexOf('\n') + 1)
    const followsText = indent.trim() !== '' || (pieces.length > 0 && indent === before)
    if (lineEnd === undefined) {
      // The cut is in the middle of a line.
      pieces.push(before, before.endsWith(' ') ? part.replace(/^ /, '') : part)
    } else if (followsText) {
      pieces.push(before.trimEnd(), part.replace(/^[ \t]+/, ''))
    } else {
      const above = before.slice(0, before.length - indent.length)
      const isAfterBlank = /\n\r?\n$/.test(above.slice(-3))
      pieces.push(above + (isAfterBlank ? '' : (blankLine ?? '')) + part.slice(lineEnd.length))
    }
  }
  return pieces.join('')
}
