// Other people's Markdown, as elements. No HTML string is ever made, so no text can become markup. Only web and mail
// links can be followed, and an image is a link that loads nothing until it is. An agent reads the source, so what
// Markdown would leave out is shown too: comments, link titles and definitions, a fence's first line, surplus cells.

import MarkdownIt, { type Token } from 'markdown-it'
import { type ComponentChildren, h } from 'preact'
import { useMemo } from 'preact/hooks'
import { safeUrl } from '../format.js'

const parser = new MarkdownIt({ html: false, linkify: false, maxNesting: 20 }).disable('reference')
const PLAIN_TAGS = new Set(['p', 'em', 'strong', 's', 'ul', 'li', 'blockquote', 'thead', 'tbody', 'tr', 'th', 'td'])
/** A short text can ask for a huge or deep page, with a table or with emphasis. Past these it is shown as typed. */
const MOST_TOKENS = 20_000
const DEEPEST = 40
const LANGUAGE = /^[\w+#.-]{0,16}$/

export function Markdown({ text }: { text: string }) {
  const elements = useMemo(() => {
    const tokens = parser.parse(text, {})
    return isModest(tokens) && !dropsCells(tokens, text) ? elementsOf(tokens.values()) : <Code text={text} />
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

function isModest(blocks: Token[]): boolean {
  const tokens = blocks.flatMap((block) => [block, ...(block.children ?? [])])
  let depth = 0
  const staysShallow = ({ nesting }: Token) => {
    depth += nesting
    return depth <= DEEPEST
  }
  return tokens.length <= MOST_TOKENS && tokens.every(staysShallow)
}

/** A table leaves out the cells that its header has no column for. */
function dropsCells(tokens: Token[], text: string): boolean {
  const lines = text.split(/\r\n?|\n/)
  const letters = (texts: string[]) => texts.join('').replace(/\P{L}/gu, '').length
  let row: Token[] = []
  return tokens.some((token) => {
    if (token.type === 'tr_open') row = []
    row.push(token)
    const place = token.type === 'tr_close' && row[0]?.map
    return place && letters(lines.slice(...place)) > letters(row.map((cell) => cell.content))
  })
}

/** Takes tokens up to the one that closes the current element. */
function elementsOf(tokens: Iterator<Token>): ComponentChildren[] {
  const elements: ComponentChildren[] = []
  for (let next = tokens.next(); !next.done && next.value.nesting >= 0; next = tokens.next()) {
    elements.push(next.value.nesting > 0 ? container(next.value, elementsOf(tokens)) : leaf(next.value))
  }
  return elements
}

function container(token: Token, children: ComponentChildren[]): ComponentChildren {
  if (token.hidden) return children
  if (token.type === 'link_open') return link(token, 'href', children)
  // An entry's headings are not the page's.
  if (token.type === 'heading_open') return <p class="subheading">{children}</p>
  if (token.tag === 'ol') return <ol start={Number(token.attrGet('start') ?? 1)}>{children}</ol>
  // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls sideways, as code does
  if (token.tag === 'table') return <table tabIndex={0}>{children}</table>
  return PLAIN_TAGS.has(token.tag) ? h(token.tag, null, children) : children
}

/** A target that cannot be followed has no tooltip, so it is written out, as a title is. */
function link(token: Token, attribute: 'href' | 'src', label: ComponentChildren[]): ComponentChildren {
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

function leaf(token: Token): ComponentChildren {
  switch (token.type) {
    case 'inline':
      return elementsOf((token.children ?? []).values())
    case 'fence':
      return <Code text={LANGUAGE.test(token.info.trim()) ? token.content : `${token.info}\n${token.content}`} />
    case 'code_block':
      return <Code text={token.content} />
    case 'code_inline':
      return <code>{token.content}</code>
    case 'image':
      return link(token, 'src', [token.content ? `[image: ${token.content}]` : '[image]'])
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
