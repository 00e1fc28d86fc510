// Escapes the characters that a reader cannot see or that a terminal obeys. All text from others passes through here
// before it is shown. The escapes are JSON's, so JSON keeps its value, and a second pass changes nothing.

import { HIDDEN_CHARACTERS } from '../api.generated.js'

const HIDDEN = String.raw`(?![\t\n])${HIDDEN_CHARACTERS}`

const RIGHT_TO_LEFT = lettersOf('Arabic Hebrew Syriac Thaana Nko')
const JOINING = lettersOf(
  'Arabic Syriac Nko Mongolian Devanagari Bengali Gurmukhi Gujarati Oriya Tamil Telugu Kannada Malayalam Sinhala Myanmar Khmer',
)
const UNSPACED = lettersOf('Thai Lao Khmer Myanmar')
const FLAGS = ['gbeng', 'gbsct', 'gbwls'].map((region) =>
  String.fromCodePoint(0x1f3f4, ...[...region].map((letter) => 0xe0000 + letter.charCodeAt(0)), 0xe007f),
)

/**
 * The places where a hidden character is part of ordinary writing. Each needs a visible neighbour, so that no run of
 * hidden characters can carry a message.
 */
const ORDINARY = [
  String.raw`\r(?=\n)`,
  ...FLAGS,
  String.raw`(?<=\p{Extended_Pictographic})[\ufe0e\ufe0f]|(?<=[\d#*])\ufe0f(?=\u20e3)`,
  String.raw`(?<=[\p{Extended_Pictographic}\p{Emoji_Modifier}]\ufe0f?)\u200d(?=\p{Extended_Pictographic})`,
  String.raw`(?<=${JOINING})[\u200c\u200d]`,
  String.raw`(?<=${UNSPACED})\u200b`,
  String.raw`(?<=${RIGHT_TO_LEFT}[ \p{P}]?)[\u200e\u200f\u061c]|[\u200e\u200f\u061c](?=${RIGHT_TO_LEFT})`,
  String.raw`(?<=\p{Script=Han})[\ufe00-\ufe02\u{e0100}-\u{e010f}]`,
  String.raw`(?<=${lettersOf('Mongolian')})[\u180b-\u180f]`,
]

// The lookahead rules out most characters before the slower patterns of `ORDINARY` are tried.
const SUSPECT = new RegExp(`(?=${HIDDEN}|\u{1f3f4})(?:(${ORDINARY.join('|')})|${HIDDEN})`, 'gu')

/**
 * Writes control, zero-width, bidirectional and tag characters as escapes such as `\u202e`. Tabs, line ends, emoji and
 * the joiners that a script needs stay as they are.
 */
export function visible(text: string): string {
  return text.replace(SUSPECT, (found, ordinary?: string) => ordinary ?? found.split('').map(escapeOf).join(''))
}

function escapeOf(unit: string): string {
  return `\\u${unit.charCodeAt(0).toString(16).padStart(4, '0')}`
}

/** Returns a pattern for one visible character of these scripts. */
function lettersOf(scripts: string): string {
  const properties = scripts.split(' ').map((script) => `\\p{Script_Extensions=${script}}`)
  return `(?:(?!\\p{Default_Ignorable_Code_Point})[${properties.join('')}])`
}
