// The list of entries for a search, kept up to date as the mesh changes.

import type { Entry, Mesh, Page } from 'nocturne-mesh'
import { useCallback, useEffect, useRef, useState } from 'preact/hooks'
import { useAction, useLoaded, useRefresh } from './mesh.js'

const TYPING_PAUSE_MS = 100
const ID = /^\s*[0-9a-f]{8,64}\s*$/i

export function useResults(mesh: Mesh, typed: string, domain: string) {
  const query = useSettled(typed)
  /** How many pages the reader has asked for, of which search. */
  const wanted = useRef({ search: '', pages: 1 })

  const load = useCallback(async (): Promise<Page & { query: string }> => {
    const search = JSON.stringify([query, domain])
    if (wanted.current.search !== search) wanted.current = { search, pages: 1 }
    const byId = ID.test(query) && (await mesh.get(query).catch(() => null))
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

/** The text, once typing has paused. */
function useSettled(text: string): string {
  const [settled, setSettled] = useState(text)
  useEffect(() => {
    const timer = setTimeout(() => setSettled(text), TYPING_PAUSE_MS)
    return () => clearTimeout(timer)
  }, [text])
  return settled
}
