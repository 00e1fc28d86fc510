// Wraps other people's text in a fence, an XML-like tag that tells a model to treat it as data. The tag's name has a
// random part, so that no text written beforehand can close it, and anything inside that looks like one is escaped.

import { FENCE_NAME, RESULT_LINES } from '../api.generated.js'
import { visible } from '../shared/visible.js'

const LOOKALIKE = new RegExp(`<(?=[\\s/]{0,8}${FENCE_NAME})`, 'gi')

export const WARNING = RESULT_LINES.fenceWarning

/** The attributes of the opening tag. They hold what this node has established, and never anyone's free text. */
export type FenceAttributes = Record<string, string | number>

export class Fence {
  readonly #name = `${FENCE_NAME}-${crypto.randomUUID().slice(0, 8)}`

  wrap(text: string, attributes: FenceAttributes): string {
    const written = Object.entries(attributes).map(([name, value]) => ` ${name}="${value}"`)
    return `<${this.#name}${written.join('')}>\n${visible(text).replace(LOOKALIKE, '&lt;')}\n</${this.#name}>`
  }
}
