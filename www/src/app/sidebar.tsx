// The navigation and the state of the connection. On a phone the links become tabs at the bottom.

import type { Status } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { MessagesView } from '../messages/view.js'
import { count } from '../ui/format.js'
import { Icon } from '../ui/icon.js'
import { Brand } from '../ui/layout.js'
import { PAGES } from './pages.js'

/** A phone has room for this many links, and for a button that shows the rest. */
const PHONE_TABS = 4

export function Sidebar({ current, status, unread }: { current: string; status: Status; unread: number }) {
  const [isExpanded, setExpanded] = useState(false)
  const { state, text } = connectionState(status)
  const links = PAGES.map(({ path, name, icon, View }) => {
    const badgeCount = View === MessagesView ? unread : 0
    return (
      <a
        key={path}
        href={path}
        aria-label={badgeCount > 0 ? `${name}, ${badgeCount} unread` : name}
        aria-current={path === current ? 'page' : undefined}
        onClick={() => setExpanded(false)}
      >
        <Icon name={icon} />
        <span>
          {name.split(' ')[0]}
          <span class="wide-only">{name.replace(/^\S+/, '')}</span>
        </span>
        {badgeCount > 0 && <span class="unread">{badgeCount}</span>}
      </a>
    )
  })
  return (
    <header class="sidebar">
      <Brand />
      <nav aria-label="Views" class={isExpanded ? 'all' : undefined}>
        {links.slice(0, PHONE_TABS)}
        <button
          type="button"
          class={PAGES.findIndex(({ path }) => path === current) >= PHONE_TABS ? 'current' : undefined}
          aria-expanded={isExpanded}
          onClick={() => setExpanded(!isExpanded)}
        >
          <Icon name="more" /> More
        </button>
        {links.slice(PHONE_TABS)}
      </nav>
      <div class="presence">
        <bdi class="wide-only">{status.meshId ? status.label : 'This browser'}</bdi>
        <span class={`state ${state}`} role="status">
          {text}
          {status.outbox > 0 && ` · ${count(status.outbox, 'queued', 'queued')}`}
        </span>
      </div>
    </header>
  )
}

/** Returns the class and the words with which the sidebar shows the connection. */
function connectionState({ meshId, peers, member }: Status): { state: string; text: string } {
  if (!meshId) return { state: 'private', text: 'Private' }
  if (peers === 0) return { state: 'offline', text: 'Offline' }
  return { state: 'online', text: member ? 'Connected' : 'Guest' }
}
