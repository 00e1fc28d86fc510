// The frames and headings of pages.

import type { ComponentChildren } from 'preact'
import { Icon } from './icon.js'

export interface Children {
  children: ComponentChildren
}

export function Brand() {
  return (
    <p class="brand">
      <img src="icon.svg" alt="" width={28} height={28} /> Nocturne Mesh
    </p>
  )
}

/** Frames a screen that has no navigation. */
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

export function BackLink({ to, label }: { to: string; label: string }) {
  return (
    <a class="button back" href={to} aria-label={label} title={label}>
      <Icon name="back" />
    </a>
  )
}
