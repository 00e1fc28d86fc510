// Other people's Markdown, as elements. No HTML string is ever made, so no text can become markup. Only web and mail
// links can be followed, and an image is a link that loads nothing until it is.

import MarkdownIt, { type Token } from 'markdown-it'
import { type ComponentChildren, h } from 'preact'
import { useMemo } from 'preact/hooks'
import { safeUrl } from '../format.js'

const parser = new MarkdownIt({ html: false, linkify: false, maxNesting: 20 })
const PLAIN_TAGS = new Set(['p', 'em', 'strong', 's', 'ul', 'li', 'blockquote', 'thead', 'tbody', 'tr', 'th', 'td'])
/** A short text can ask for a huge or deep page, with a table or with emphasis. Past these it is shown as typed. */
const MOST_TOKENS = 20_000
const DEEPEST = 40

export function Markdown({ text }: { text: string }) {
  const elements = useMemo(() => {
    const tokens = parser.parse(text, {})
    return isModest(tokens) ? elementsOf(tokens.values()) : <Code text={text} />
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

/** Takes tokens up to the one that closes the current element. */
function elementsOf(tokens: Iterator<Token>): ComponentChildren[] {
  const elements: ComponentChildren[] = []
  for (let next = tokens.next(); !next.done && next.value.nesting >= 0; next = tokens.next()) {
    elements.push(next.value.nesting > 0 ? container(next.value, elementsOf(tokens)) : leaf(next.value))
  }
  return elements
}

function container(token: Token, children: ComponentChildren): ComponentChildren {
  if (token.hidden) return children
  if (token.type === 'link_open') return <ExternalLink to={String(token.attrGet('href'))}>{children}</ExternalLink>
  // An entry's headings are not the page's.
  if (token.type === 'heading_open') return <p class="subheading">{children}</p>
  if (token.tag === 'ol') return <ol start={Number(token.attrGet('start') ?? 1)}>{children}</ol>
  // biome-ignore lint/a11y/noNoninteractiveTabindex: it scrolls sideways, as code does
  if (token.tag === 'table') return <table tabIndex={0}>{children}</table>
  return PLAIN_TAGS.has(token.tag) ? h(token.tag, null, children) : children
}

function leaf(token: Token): ComponentChildren {
  switch (token.type) {
    case 'inline':
      return elementsOf((token.children ?? []).values())
    case 'fence':
    case 'code_block':
      return <Code text={token.content} />
    case 'code_inline':
      return <code>{token.content}</code>
    case 'image':
      return (
        <ExternalLink to={String(token.attrGet('src'))}>[image{token.content && `: ${token.content}`}]</ExternalLink>
      )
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
