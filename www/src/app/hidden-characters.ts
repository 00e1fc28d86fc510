// Spells out invisible and control characters in all text that the page shows. This hooks into Preact, and is not left
// to each view, so that no view can forget it.

import { visible } from 'nocturne-mesh'
import { options, type VNode } from 'preact'

const TEXT_ATTRIBUTES = ['title', 'aria-label', 'placeholder']

export function revealHiddenCharacters(): void {
  const previousHook = options.vnode
  options.vnode = (node) => {
    reveal(node)
    previousHook?.(node)
  }
}

/** Preact makes each piece of text a node of its own, with the text in place of the props. */
function reveal(node: Pick<VNode, 'type'> & { props: unknown }): void {
  if (typeof node.props === 'string') node.props = visible(node.props)
  if (typeof node.type !== 'string') return
  const attributes = node.props as Record<string, unknown>
  for (const name of TEXT_ATTRIBUTES) {
    if (typeof attributes[name] === 'string') attributes[name] = visible(attributes[name])
  }
}
