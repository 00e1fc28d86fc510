// Implements the core's `Web` port on `fetch`. That cannot be pinned to one IP address, so it fetches no key records.

import { readResponseText } from '../../web/src/shared/http-body.js'

/** This is just over the core's own timeout, so it only frees the connection. */
const TIMEOUT_MS = 11_000

const unsupported = () => Promise.reject(new Error('the edge relay fetches no key records'))

export const web = {
  addresses: unsupported,
  get: unsupported,

  async exchange(url: string, body: string | undefined, limit: number): Promise<[number, string]> {
    const post = body === undefined ? {} : { method: 'POST', headers: { 'content-type': 'application/json' }, body }
    const response = await fetch(url, { ...post, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) })
    return [response.status, response.body ? await readResponseText(response.body, limit) : '']
  },
}
