import { HISTORY_PAGE } from '../../api.generated.js'
import { MeshError } from '../../shared/errors.js'

/** Reads the latest `limit` messages, the oldest first, in as many requests as that takes. */
export async function readLatest<Item extends { id: string }>(
  { limit = 100, before }: { limit?: number; before?: string },
  read: (page: { limit: number; before: string | undefined }) => Promise<Item[]>,
): Promise<Item[]> {
  if (!(limit >= 0 && Math.floor(limit) === limit)) {
    throw new MeshError('INVALID_REQUEST', `limit must be a whole number, not ${limit}`)
  }
  let items: Item[] = []
  while (items.length < limit) {
    const wanted = Math.min(limit - items.length, HISTORY_PAGE)
    const page = await read({ limit: wanted, before: items[0]?.id ?? before })
    items = [...page, ...items]
    if (page.length < wanted) break
  }
  return items
}
