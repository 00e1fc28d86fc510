// The frames and messages that every view shares.

import type { ComponentChildren } from 'preact'
import { sentence } from '../format.js'

interface Children {
  children: ComponentChildren
}

export function Brand() {
  return (
    <p class="brand">
      <img src="icon.svg" alt="" width={28} height={28} /> Nocturne Mesh
    </p>
  )
}

/** A screen without the navigation. */
export function Standalone({ children }: Children) {
  return (
    <main class="standalone">
      <Brand />
      <div class="card stack">{children}</div>
    </main>
  )
}

export function Heading({ title, children, action }: Children & { title: string; action?: ComponentChildren }) {
  return (
    <div class="heading">
      <h1>{title}</h1>
      <p>{children}</p>
      {action}
    </div>
  )
}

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
      {sentence(error.message)}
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

export function NoMesh({ children = 'what you write stays private to it' }: Partial<Children>) {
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
