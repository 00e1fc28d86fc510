// The core's web port, on the platform's `fetch`. That cannot be held to one address, so it confirms no keys.

import { readAnswer } from '../../web/src/shared/http-body.js'

/** The core has stopped waiting by then. */
const TIMEOUT_MS = 11_000

const unsupported = () => Promise.reject(new Error('the edge relay fetches no key records'))

export const web = {
  addresses: unsupported,
  get: unsupported,

  async exchange(url: string, body: string | undefined, limit: number): Promise<[number, string]> {
    const post = body === undefined ? {} : { method: 'POST', headers: { 'content-type': 'application/json' }, body }
    const response = await fetch(url, { ...post, redirect: 'manual', signal: AbortSignal.timeout(TIMEOUT_MS) })
    return [response.status, response.body ? await readAnswer(response.body, limit) : '']
  },
}
