// Remembers how far each conversation has been read, in local storage, which this browser's tabs share.

import { useEffect, useState } from 'preact/hooks'

const STORAGE_KEY = 'nocturne-mesh read'

/** Maps a peer id to the id of the last message from it that was seen. */
type Marks = Record<string, string>

function loadMarks(): Marks {
  try {
    return { ...JSON.parse(localStorage.getItem(STORAGE_KEY) ?? '{}') }
  } catch {
    return {}
  }
}

export function useReadMarks(): [Marks, (peerId: string, messageId: string) => void] {
  const [marks, setMarks] = useState(loadMarks)
  useEffect(() => {
    const onStorageChange = () => setMarks(loadMarks())
    addEventListener('storage', onStorageChange)
    return () => removeEventListener('storage', onStorageChange)
  }, [])
  const mark = (peerId: string, messageId: string) => {
    const next = { ...marks, ...loadMarks(), [peerId]: messageId }
    setMarks(next)
    try {
      localStorage.setItem(STORAGE_KEY, JSON.stringify(next))
    } catch {
      // Storage is forbidden, so the mark lasts only until a reload.
    }
  }
  return [marks, mark]
}
