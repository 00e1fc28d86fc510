// Passes all that the page shows through `visible`, here and not in each view, so that no view can forget to.

import { visible } from 'nocturne-mesh'
import { options, type VNode } from 'preact'

const READ_BY_PEOPLE = ['title', 'aria-label', 'placeholder']

export function revealHiddenCharacters(): void {
  const next = options.vnode
  options.vnode = (node) => {
    reveal(node)
    next?.(node)
  }
}

/** Preact makes each piece of text a node of its own, with the text in place of the props. */
function reveal(node: Pick<VNode, 'type'> & { props: unknown }): void {
  if (typeof node.props === 'string') node.props = visible(node.props)
  if (typeof node.type !== 'string') return
  const attributes = node.props as Record<string, unknown>
  for (const name of READ_BY_PEOPLE) {
    if (typeof attributes[name] === 'string') attributes[name] = visible(attributes[name])
  }
}
