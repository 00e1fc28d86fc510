// How far each conversation has been read, shared by this browser's tabs. Where storage is forbidden, it lasts until a reload.

import { useEffect, useState } from 'preact/hooks'

const KEY = 'nocturne-mesh read'

/** By peer id, the id of the last message that was seen. */
type Marks = Record<string, string>

function stored(): Marks {
  try {
    return { ...JSON.parse(localStorage.getItem(KEY) ?? '{}') }
  } catch {
    return {}
  }
}

export function useReadMarks(): [Marks, (peerId: string, messageId: string) => void] {
  const [marks, setMarks] = useState(stored)
  useEffect(() => {
    const follow = () => setMarks(stored())
    addEventListener('storage', follow)
    return () => removeEventListener('storage', follow)
  }, [])
  const mark = (peerId: string, messageId: string) => {
    const next = { ...marks, ...stored(), [peerId]: messageId }
    setMarks(next)
    try {
      localStorage.setItem(KEY, JSON.stringify(next))
    } catch {}
  }
  return [marks, mark]
}
