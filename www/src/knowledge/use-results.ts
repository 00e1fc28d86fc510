// Runs a search as the user types, and again whenever the mesh changes.

import type { Entry, Mesh, Page } from 'nocturne-mesh'
import { useCallback, useEffect, useRef, useState } from 'preact/hooks'
import { useAction, useLoaded, useRefresh } from '../ui/hooks.js'

const TYPING_PAUSE_MS = 100
/** Text like this is first tried as an entry's id, which is how an unlisted entry is opened. */
const LOOKS_LIKE_ID = /^\s*[0-9a-f]{8,64}\s*$/i

export function useResults(mesh: Mesh, typed: string, domain: string) {
  const query = useDebounced(typed)
  // A refresh loads as many pages as the reader has asked for. Another search starts again at one.
  const wanted = useRef({ search: '', pages: 1 })

  const load = useCallback(async (): Promise<Page & { query: string }> => {
    const search = JSON.stringify([query, domain])
    if (wanted.current.search !== search) wanted.current = { search, pages: 1 }
    const byId = LOOKS_LIKE_ID.test(query) && (await mesh.get(query).catch(() => null))
    if (byId) return { query, results: [byId], partial: false, reached: true, mode: 'keyword' }

    const results = new Map<string, Entry>()
    let page: Page | undefined
    for (let left = wanted.current.pages; !page || (left > 0 && page.cursor); left--) {
      page = await mesh.query({ query, domain, typing: true, cursor: page?.cursor })
      for (const entry of page.results) results.set(entry.id, entry)
    }
    return { ...page, query, results: [...results.values()] }
  }, [mesh, query, domain])

  const { value: page, error, reload } = useLoaded(load)
  useRefresh(mesh, reload, ['entry', 'retracted', 'tally', 'peer:connected'])
  const more = useAction(() => {
    wanted.current.pages++
    return reload()
  })
  return { page, error, reload, more }
}

/** Follows the text, but only once typing has paused. */
function useDebounced(text: string): string {
  const [settled, setSettled] = useState(text)
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_PAUSE_MS)
    return () => clearTimeout(timer)
  }, [text])
  return settled
}
