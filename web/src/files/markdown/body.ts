// Splits the text of a Markdown note into its title and its content, and leaves code blocks as they are.

const FENCE = /^[ \t]*(`{3,}(?=[^`]*$)|~{3,})/
const HEADING = /^ {0,3}#{1,6}[ \t]+(\S.*)$/
const UNDERLINE = /^ {0,3}(={3,}|-{3,})\s*$/

interface Line {
  text: string
  inCode: boolean
}

/**
 * The title is `stated`, or else the first heading. That heading leaves the content only if it opens the note and is
 * the title.
 */
export function splitBody(body: string, stated?: string): { title: string | undefined; content: string } {
  const lines = linesOf(body)
  const heading = firstHeading(lines)
  const title = stated ?? heading?.title
  const opens = heading && heading.title === title && lines.findIndex(isNotBlank) === heading.start
  const rest = opens ? lines.slice(heading.end) : lines
  const written = rest.slice(rest.findIndex(isNotBlank), rest.findLastIndex(isNotBlank) + 1)
  return { title, content: written.map((line) => line.text).join('\n') }
}

/** Splits a text into lines, and drops each final `\r`, except in a code block whose own fence has none. */
function linesOf(body: string): Line[] {
  let open: { fence: string; keepsReturns: boolean } | undefined
  return body.split('\n').map((source) => {
    const [, fence] = source.match(FENCE) ?? []
    const inCode = open !== undefined || fence !== undefined
    if (!open && fence) open = { fence, keepsReturns: !source.endsWith('\r') }
    else if (open && fence?.startsWith(open.fence) && source.trim() === fence) open = undefined
    return { text: open?.keepsReturns ? source : source.replace(/\r$/, ''), inCode }
  })
}

function firstHeading(lines: Line[]): { title: string; start: number; end: number } | undefined {
  const first = lines.findIndex(isNotBlank)
  for (const [start, { text, inCode }] of lines.entries()) {
    if (inCode) continue
    const heading = text.match(HEADING)?.[1]?.trimEnd()
    if (heading) return { title: heading.replace(/[ \t]#+$/, '').trimEnd(), start, end: start + 1 }
    if (start === first && UNDERLINE.test(lines[start + 1]?.text ?? ''))
      return { title: text.trim(), start, end: start + 2 }
  }
  return undefined
}

function isNotBlank({ text }: Line): boolean {
  return text.trim() !== ''
}
