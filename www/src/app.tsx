import type { Mesh, Status } from 'nocturne-mesh'
import type { FunctionComponent } from 'preact'
import { useCallback, useEffect, useRef, useState } from 'preact/hooks'
import { count } from './format.js'
import { SessionContext, useLoaded, useRefresh } from './mesh.js'
import { Icon, type IconName } from './parts/icon.js'
import { Brand, Failure, Loading, Notice, Standalone } from './parts/notices.js'
import { takeTicket } from './ticket.js'
import { useNewVersion } from './updates.js'
import { Connect } from './views/connect.js'
import { Identity } from './views/identity.js'
import { Join } from './views/join.js'
import { Knowledge } from './views/knowledge.js'
import { Members } from './views/members.js'
import { Network } from './views/network.js'
import { Reputation } from './views/reputation.js'
import { Tasks } from './views/tasks.js'

const KNOWLEDGE = { path: '#/', name: 'Knowledge', icon: 'book', View: Knowledge } as const
const PAGES: { path: string; name: string; icon: IconName; View: FunctionComponent }[] = [
  KNOWLEDGE,
  { path: '#/tasks', name: 'Tasks', icon: 'tasks', View: Tasks },
  { path: '#/reputation', name: 'Reputation', icon: 'shield', View: Reputation },
  { path: '#/network', name: 'Network', icon: 'network', View: Network },
  { path: '#/members', name: 'Members', icon: 'people', View: Members },
  { path: '#/connect', name: 'Connect an agent', icon: 'terminal', View: Connect },
  { path: '#/identity', name: 'Identity', icon: 'key', View: Identity },
]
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
  const page = PAGES.find(({ path }) => path === route.path) ?? KNOWLEDGE

  const main = useRef<HTMLElement>(null)
  useEffect(() => {
    document.title = `${route.path === '#/join' ? 'Join' : page.name} · Nocturne Mesh`
    if (route.changes === 0) return
    main.current?.focus({ preventScroll: true })
    scrollTo(0, 0)
  }, [route, page])

  return (
    <SessionContext.Provider value={{ mesh, status, refreshStatus: reload, announce }}>
      {route.path === '#/join' ? (
        <Join key={route.changes} />
      ) : (
        <div class="shell">
          <Sidebar current={page.path} status={status} />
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
            <page.View />
          </main>
        </div>
      )}
      <div class="toast" role="status">
        {toast && <p>{toast}</p>}
      </div>
    </SessionContext.Provider>
  )
}

function Sidebar({ current, status }: { current: string; status: Status }) {
  const [state, text] = !status.meshId
    ? ['private', 'Private']
    : status.peers > 0
      ? ['online', status.member ? 'Connected' : 'Guest']
      : ['offline', 'Offline']
  return (
    <header class="sidebar">
      <Brand />
      <nav aria-label="Views">
        {PAGES.map(({ path, name, icon }) => (
          <a key={path} href={path} aria-label={name} aria-current={path === current ? 'page' : undefined}>
            <Icon name={icon} />
            <span>
              {name.split(' ')[0]}
              <span class="wide-only">{name.replace(/^\S+/, '')}</span>
            </span>
          </a>
        ))}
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
