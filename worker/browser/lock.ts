// The lock that makes a worker or a page the only host of a node. The browser releases it when its holder dies.

export function withLock(name: string, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  return navigator.locks ? navigator.locks.request(name, { signal }, work) : withDatabaseLock(name, signal, work)
}

/**
 * A page served over plain HTTP has no Web Locks. But deleting a database waits until its connections have closed, so
 * whoever deletes an empty one and creates it anew holds it against all others until it closes its own.
 */
async function withDatabaseLock(name: string, signal: AbortSignal, work: () => Promise<void>): Promise<void> {
  const lock = await new Promise<IDBDatabase>((resolve, reject) => {
    signal.addEventListener('abort', () => reject(signal.reason))
    const contend = () => {
      let created = false
      indexedDB.deleteDatabase(`${name}.lock`)
      const request = indexedDB.open(`${name}.lock`)
      request.onerror = () => reject(request.error)
      request.onupgradeneeded = () => {
        created = true
      }
      request.onsuccess = () => {
        if (created && !signal.aborted) return resolve(request.result)
        request.result.close()
        if (!signal.aborted) contend()
      }
    }
    contend()
  })
  await work().finally(() => lock.close())
}
