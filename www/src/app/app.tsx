// Waits for the node to start, and then shows the page that the address names, inside the frame that all pages share.

import type { Mesh, Status } from 'nocturne-mesh'
import { useCallback, useEffect, useRef } from 'preact/hooks'
import { JoinView } from '../join/view.js'
import { InboxContext, useLoadedInbox } from '../messages/inbox.js'
import { useLoaded } from '../ui/hooks.js'
import { Standalone } from '../ui/layout.js'
import { Failure, Loading, Notice } from '../ui/notices.js'
import { SessionContext } from '../ui/session.js'
import { useNewVersion, useRoute, useStatus, useToast } from './hooks.js'
import { HOME_PAGE, PAGES } from './pages.js'
import { Sidebar } from './sidebar.js'

export function App({ opening }: { opening: Promise<Mesh> }) {
  const open = useCallback(async () => {
    const mesh = await opening
    return { mesh, status: await mesh.status() }
  }, [opening])
  const { value, error } = useLoaded(open)
  if (value) return <Shell mesh={value.mesh} firstStatus={value.status} />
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

function Shell({ mesh, firstStatus }: { mesh: Mesh; firstStatus: Status }) {
  const { status, error, reload, isStalled } = useStatus(mesh, firstStatus)
  const [toast, announce] = useToast()
  const route = useRoute()
  const isOutdated = useNewVersion(mesh)
  const inbox = useLoadedInbox(mesh, status)
  const [, section, ...segments] = route.path.split('/')
  const page = PAGES.find(({ path }) => path === `#/${section}`) ?? HOME_PAGE

  // After a navigation, move the focus and the scroll position as loading a new page would.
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
        <JoinView key={route.changes} />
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
              <page.View segments={segments} />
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

function ReloadButton() {
  return (
    <button type="button" onClick={() => location.reload()}>
      Reload
    </button>
  )
}
