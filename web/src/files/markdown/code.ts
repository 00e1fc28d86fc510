// Finds the code in Markdown, where `%%`, `<!--` and `status: rejected` are only text.

import MarkdownIt from 'markdown-it'

const parser = new MarkdownIt('commonmark', { html: false })
parser.core.ruler.enableOnly(['block'])

/** Stands in for each character of code. It is no space, no letter and no sign of Markdown. */
const FILLER = '\ufffc'

/** Returns the text with its code blocks and code spans blanked out. Every position stays the same. */
export function withoutCode(text: string): string {
  const lines = text.split('\n')
  // The parser counts lines by `\n` alone once carriage returns are gone.
  for (const { type, map } of parser.parse(text.replaceAll('\r', ' '), {})) {
    const isCodeBlock = type === 'fence' || type === 'code_block'
    if (!map || !(isCodeBlock || type === 'inline')) continue
    const blank = isCodeBlock ? blankAll : blankSpans
    const [start, end] = map
    const blanked = blank(lines.slice(start, end).join('\n')).split('\n')
    for (const [index, line] of blanked.entries()) lines[start + index] = line
  }
  return lines.join('\n')
}

/** Blanks the code spans of a paragraph. A span runs from some backticks to the next run of as many. */
function blankSpans(paragraph: string): string {
  return paragraph.replace(/\\.|(`+)(?!`)(?:[\s\S]*?(?<!`)\1(?!`))?/g, (found, ticks?: string) =>
    ticks && found !== ticks ? blankAll(found) : found,
  )
}

function blankAll(text: string): string {
  return text.replace(/[^\n]+/g, (line) => FILLER.repeat(line.length))
}
