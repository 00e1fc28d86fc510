// Collects what the user should know of a whole import, so that each thing is said once however many rows it is true
// of.

const ITEMS_SHOWN = 20
/** Beyond this, items are counted without being told apart, so that a large import needs no more memory. */
const ITEMS_KEPT = 10_000

export class Notices {
  readonly #lists = new Map<string, { items: Set<string>; uncounted: number }>()

  add(heading: string, item?: string): void {
    const list = this.#lists.get(heading) ?? { items: new Set(), uncounted: 0 }
    this.#lists.set(heading, list)
    if (item === undefined || list.items.has(item)) return
    if (list.items.size < ITEMS_KEPT) list.items.add(item)
    else list.uncounted++
  }

  lines(): string[] {
    return [...this.#lists].map(([heading, { items, uncounted }]) => {
      const more = items.size > ITEMS_SHOWN ? ` and ${items.size + uncounted - ITEMS_SHOWN} more` : ''
      return items.size === 0 ? heading : `${heading}: ${[...items].slice(0, ITEMS_SHOWN).join(', ')}${more}.`
    })
  }
}
