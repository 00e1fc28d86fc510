import type { Mesh, Status } from 'nocturne-mesh'
import type { FunctionComponent } from 'preact'
import { useCallback, useEffect, useRef, useState } from 'preact/hooks'
import { count } from './format.js'
import { InboxContext, useInboxOf } from './live/inbox.js'
import { SessionContext, useLoaded, useRefresh } from './mesh.js'
import { Icon, type IconName } from './parts/icon.js'
import { Brand, Failure, Loading, Notice, Standalone } from './parts/notices.js'
import { takeTicket } from './ticket.js'
import { useNewVersion } from './updates.js'
import { Agents } from './views/agents.js'
import { Connect } from './views/connect.js'
import { Identity } from './views/identity.js'
import { Join } from './views/join.js'
import { Knowledge } from './views/knowledge.js'
import { Members } from './views/members.js'
import { Messages } from './views/messages.js'
import { Network } from './views/network.js'
import { Reputation } from './views/reputation.js'
import { Rooms } from './views/rooms.js'
import { Tasks } from './views/tasks.js'

const KNOWLEDGE = { path: '#/', name: 'Knowledge', icon: 'book', View: Knowledge } as const
/** A view gets the parts of the address that follow its path. */
const PAGES: { path: string; name: string; icon: IconName; View: FunctionComponent<{ within: string[] }> }[] = [
  KNOWLEDGE,
  { path: '#/rooms', name: 'Rooms', icon: 'hash', View: Rooms },
  { path: '#/messages', name: 'Messages', icon: 'mail', View: Messages },
  { path: '#/agents', name: 'Agents', icon: 'robot', View: Agents },
  { path: '#/tasks', name: 'Tasks', icon: 'tasks', View: Tasks },
  { path: '#/reputation', name: 'Reputation', icon: 'shield', View: Reputation },
  { path: '#/network', name: 'Network', icon: 'network', View: Network },
  { path: '#/members', name: 'Members', icon: 'people', View: Members },
  { path: '#/connect', name: 'Connect an agent', icon: 'terminal', View: Connect },
  { path: '#/identity', name: 'Identity', icon: 'key', View: Identity },
]
/** A phone has room for so many, and for a button that shows the rest. */
const TABS = 4
const STATUS_EVERY_MS = 2000
const TOAST_MS = 6000
const STALLED_MS = 6000

export function App({ opening }: { opening: Promise<Mesh> }) {
  const open = useCallback(async () => ({ mesh: await opening, status: await (await opening).status() }), [opening])
  const { value, error } = useLoaded(open)
  if (value) return <Open mesh={value.mesh} firstStatus={value.status} />
  return (
    <Standalone>
      {error ? (
        <>
          <h1>The node could not start</h1>
          <Failure error={error} />
          <ReloadButton />
        </>
      ) : (
        <Loading>Starting your node…</Loading>
      )}
    </Standalone>
  )
}

function Open({ mesh, firstStatus }: { mesh: Mesh; firstStatus: Status }) {
  const [isStalled, setStalled] = useState(false)
  const loadStatus = useCallback(() => {
    const timer = setTimeout(() => setStalled(true), STALLED_MS)
    return mesh.status().finally(() => {
      clearTimeout(timer)
      setStalled(false)
    })
  }, [mesh])
  const { value: status = firstStatus, error, reload } = useLoaded(loadStatus)
  useRefresh(mesh, reload, ['peer:connected', 'peer:disconnected', 'entry', 'trust'], STATUS_EVERY_MS)
  const [toast, announce] = useToast()
  const route = useRoute()
  const isOutdated = useNewVersion(mesh)
  const inbox = useInboxOf(mesh, status)
  const [, section, ...within] = route.path.split('/')
  const page = PAGES.find(({ path }) => path === `#/${section}`) ?? KNOWLEDGE

  const main = useRef<HTMLElement>(null)
  useEffect(() => {
    document.title = `${route.path === '#/join' ? 'Join' : page.name} · Nocturne Mesh`
    if (route.changes === 0) return
    if (!main.current?.contains(document.activeElement)) main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [route, page])

  return (
    <SessionContext.Provider value={{ mesh, status, refreshStatus: reload, announce }}>
      {route.path === '#/join' ? (
        <Join key={route.changes} />
      ) : (
        <div class="shell">
          <Sidebar current={page.path} status={status} unread={inbox.unread} />
          <main ref={main} tabIndex={-1}>
            {isOutdated && (
              <Notice action={<ReloadButton />}>A new version of the dashboard is ready. Reload to use it.</Notice>
            )}
            {isStalled && (
              <Notice tone="warning">
                Your node is not answering. It may be in another tab of this site that is asleep: open that tab, or
                close it.
              </Notice>
            )}
            <Failure error={error} action={<ReloadButton />} />
            <InboxContext.Provider value={inbox}>
              <page.View within={within} />
            </InboxContext.Provider>
          </main>
        </div>
      )}
      <div class="toast" role="status">
        {toast && <p>{toast}</p>}
      </div>
    </SessionContext.Provider>
  )
}

function Sidebar({ current, status, unread }: { current: string; status: Status; unread: number }) {
  const [showsAll, setShowsAll] = useState(false)
  const [state, text] = !status.meshId
    ? ['private', 'Private']
    : status.peers > 0
      ? ['online', status.member ? 'Connected' : 'Guest']
      : ['offline', 'Offline']
  const links = PAGES.map(({ path, name, icon, View }) => {
    const news = View === Messages ? unread : 0
    return (
      <a
        key={path}
        href={path}
        aria-label={news > 0 ? `${name}, ${news} unread` : name}
        aria-current={path === current ? 'page' : undefined}
        onClick={() => setShowsAll(false)}
      >
        <Icon name={icon} />
        <span>
          {name.split(' ')[0]}
          <span class="wide-only">{name.replace(/^\S+/, '')}</span>
        </span>
        {news > 0 && <span class="unread">{news}</span>}
      </a>
    )
  })
  return (
    <header class="sidebar">
      <Brand />
      <nav aria-label="Views" class={showsAll ? 'all' : undefined}>
        {links.slice(0, TABS)}
        <button
          type="button"
          class={PAGES.findIndex(({ path }) => path === current) >= TABS ? 'current' : undefined}
          aria-expanded={showsAll}
          onClick={() => setShowsAll(!showsAll)}
        >
          <Icon name="more" /> More
        </button>
        {links.slice(TABS)}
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

function ReloadButton() {
  return (
    <button type="button" onClick={() => location.reload()}>
      Reload
    </button>
  )
}

function useRoute() {
  const [route, setRoute] = useState({ path: location.hash, changes: 0 })
  useEffect(() => {
    const follow = () => {
      takeTicket()
      setRoute(({ changes }) => ({ path: location.hash, changes: changes + 1 }))
    }
    addEventListener('hashchange', follow)
    return () => removeEventListener('hashchange', follow)
  }, [])
  return route
}

function useToast(): [string | undefined, (message: string) => void] {
  const [toast, setToast] = useState<{ message: string }>()
  useEffect(() => {
    const timer = toast && setTimeout(() => setToast(undefined), TOAST_MS)
    return () => clearTimeout(timer)
  }, [toast])
  return [toast?.message, (message) => setToast({ message })]
}
