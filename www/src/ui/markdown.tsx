// Renders other people's Markdown safely, and without hiding any of it.
//
// It builds elements and never an HTML string, so no text can become markup. Only web and mail links can be followed,
// and an image becomes a link, so nothing loads by itself. An agent reads the source, so a person is also shown what
// Markdown would leave out: comments, link titles and definitions, a fence's first line, and surplus table cells.

import MarkdownIt, { type Token } from 'markdown-it'
import { type ComponentChildren, h } from 'preact'
import { useMemo } from 'preact/hooks'
import { safeUrl } from './format.js'

const parser = new MarkdownIt({ html: false, linkify: false, maxNesting: 20 }).disable('reference')
const PLAIN_TAGS = new Set(['p', 'em', 'strong', 's', 'ul', 'li', 'blockquote', 'thead', 'tbody', 'tr', 'th', 'td'])
/** A short text can ask for a huge or deep page, with a table or with emphasis. Past these it is shown as typed. */
const MAX_TOKENS = 20_000
const MAX_DEPTH = 40
/** A fence's first line is hidden only if it looks like the name of a language. */
const LANGUAGE = /^[\w+#.-]{0,16}$/

export function Markdown({ text }: { text: string }) {
  const elements = useMemo(() => {
    const tokens = parser.parse(text, {})
    return isWithinLimits(tokens) && !dropsCells(tokens, text) ? renderTokens(tokens.values()) : <Code text={text} />
  }, [text])
  return (
    <div class="markdown" dir="auto">
      {elements}
    </div>
  )
}

export function ExternalLink({ to, children }: { to: string; children: ComponentChildren }) {
  const href = safeUrl(to)
  if (!href) return <span>{children}</span>
  return (
    <a href={href} title={href} target="_blank" rel="noopener noreferrer nofollow">
      {children}
    </a>
  )
}

export function Code({ text }: { text: string }) {
  return (
    // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls sideways, which a keyboard must be able to do
    <pre tabIndex={0}>
      <code>{text}</code>
    </pre>
  )
}

function isWithinLimits(blocks: Token[]): boolean {
  const tokens = blocks.flatMap((block) => [block, ...(block.children ?? [])])
  if (tokens.length > MAX_TOKENS) return false
  let depth = 0
  for (const { nesting } of tokens) {
    depth += nesting
    if (depth > MAX_DEPTH) return false
  }
  return true
}

/** Whether a table row has more letters in its source than in its cells. Markdown drops cells past the last column. */
function dropsCells(tokens: Token[], text: string): boolean {
  const lines = text.split(/\r\n?|\n/)
  const countLetters = (texts: string[]) => texts.join('').replace(/\P{L}/gu, '').length
  let row: Token[] = []
  for (const token of tokens) {
    if (token.type === 'tr_open') row = []
    row.push(token)
    const lineRange = row[0]?.map
    if (token.type !== 'tr_close' || !lineRange) continue
    if (countLetters(lines.slice(...lineRange)) > countLetters(row.map((cell) => cell.content))) return true
  }
  return false
}

/** Renders tokens up to the one that closes the current element. */
function renderTokens(tokens: Iterator<Token>): ComponentChildren[] {
  const elements: ComponentChildren[] = []
  for (let next = tokens.next(); !next.done && next.value.nesting >= 0; next = tokens.next()) {
    elements.push(next.value.nesting > 0 ? renderContainer(next.value, renderTokens(tokens)) : renderLeaf(next.value))
  }
  return elements
}

function renderContainer(token: Token, children: ComponentChildren[]): ComponentChildren {
  if (token.hidden) return children
  if (token.type === 'link_open') return renderLink(token, 'href', children)
  // An entry's headings must not become part of the page's outline.
  if (token.type === 'heading_open') return <p class="subheading">{children}</p>
  if (token.tag === 'ol') return <ol start={Number(token.attrGet('start') ?? 1)}>{children}</ol>
  // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls sideways, as code does
  if (token.tag === 'table') return <table tabIndex={0}>{children}</table>
  return PLAIN_TAGS.has(token.tag) ? h(token.tag, null, children) : children
}

/** Renders a link or an image. Its title is written out beside it, and so is a target that may not be followed. */
function renderLink(token: Token, attribute: 'href' | 'src', label: ComponentChildren[]): ComponentChildren {
  const to = String(token.attrGet(attribute))
  const target = parser.normalizeLinkText(to)
  const hasLabel = label.some((part) => typeof part !== 'string' || part.trim())
  const aside = [hasLabel && !safeUrl(to) && target, token.attrGet('title')].filter(Boolean).join(' ')
  return (
    <>
      <ExternalLink to={to}>{hasLabel ? label : target}</ExternalLink>
      {aside && ` (${aside})`}
    </>
  )
}

function renderLeaf(token: Token): ComponentChildren {
  switch (token.type) {
    case 'inline':
      return renderTokens((token.children ?? []).values())
    case 'fence':
      return <Code text={LANGUAGE.test(token.info.trim()) ? token.content : `${token.info}\n${token.content}`} />
    case 'code_block':
      return <Code text={token.content} />
    case 'code_inline':
      return <code>{token.content}</code>
    case 'image':
      return renderLink(token, 'src', [token.content ? `[image: ${token.content}]` : '[image]'])
    case 'softbreak':
      return ' '
    case 'hardbreak':
      return <br />
    case 'hr':
      return <hr />
    default:
      return token.content
  }
}
