// What a view shows while it loads, is empty, has failed, or has no mesh or server.

import type { ComponentChildren } from 'preact'
import { asSentence } from './format.js'
import type { Children } from './layout.js'
import { useSession } from './session.js'

export function Notice({
  children,
  action,
  tone = 'info',
}: Children & { action?: ComponentChildren; tone?: 'info' | 'warning' | 'error' }) {
  return (
    <div class={`notice ${tone}`} role={tone === 'error' ? 'alert' : 'status'}>
      <p>{children}</p>
      {action}
    </div>
  )
}

export function Failure({ error, action }: { error: Error | undefined; action?: ComponentChildren }) {
  if (!error) return null
  return (
    <Notice tone="error" action={action}>
      {asSentence(error.message)}
    </Notice>
  )
}

export function Loading({ children }: Children) {
  return (
    <p class="loading" role="status">
      {children}
    </p>
  )
}

export function Empty({ title, children }: Children & { title: string }) {
  return (
    <div class="empty">
      <h2>{title}</h2>
      {children}
    </div>
  )
}

/** Its children complete "This browser is in no mesh, so …". */
export function NoMeshNotice({ children = 'what you write stays private to it' }: Partial<Children>) {
  return (
    <Notice
      action={
        <a class="button" href="#/join">
          Join a mesh
        </a>
      }
    >
      This browser is in no mesh, so {children}.
    </Notice>
  )
}

/** Shown only while no server is in reach. Its children say what that means for the view. */
export function OfflineNotice({ children }: Children) {
  const { status } = useSession()
  if (status.peers > 0) return null
  return (
    <Notice tone="warning" action={<a href="#/network">Details</a>}>
      You are offline. {children}
    </Notice>
  )
}

export function RetryButton({ onClick }: { onClick(): void }) {
  return (
    <button type="button" onClick={onClick}>
      Try again
    </button>
  )
}
