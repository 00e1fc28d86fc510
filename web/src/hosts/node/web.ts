// The core's web port: one request on one connection, with no proxy and no redirect.

import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { RequestOptions } from 'node:https'
import { isIP } from 'node:net'
import { readAnswer } from '../../shared/http-body.js'

/** The core has stopped waiting by then. */
const TIMEOUT_MS = 11_000

export class Web {
  readonly #running = new Set<{ destroy(): void }>()

  async addresses(url: string): Promise<string[]> {
    return (await lookup(hostOf(url), { all: true })).map(({ address }) => address)
  }

  async get(url: string, address: string, limit: number): Promise<string> {
    const servername = isIP(hostOf(url)) ? undefined : hostOf(url)
    const options = { hostname: address, servername, headers: { host: new URL(url).host } }
    const [status, body] = await this.#ask(url, options, undefined, limit)
    if (status !== 200) throw new Error(`it answered with status ${status}`)
    return body
  }

  exchange(url: string, json: string | undefined, limit: number): Promise<[number, string]> {
    const post = json === undefined ? {} : { method: 'POST', headers: { 'content-type': 'application/json' } }
    return this.#ask(url, { ...post, minVersion: 'TLSv1.3' }, json, limit)
  }

  async #ask(url: string, options: RequestOptions, body: string | undefined, limit: number): Promise<[number, string]> {
    const library = new URL(url).protocol === 'https:' ? await import('node:https') : await import('node:http')
    const request = library.request(url, {
      ...options,
      auth: null,
      agent: false,
      signal: AbortSignal.timeout(TIMEOUT_MS),
    })
    this.#running.add(request.on('error', () => {}).end(body))
    try {
      const [response] = (await once(request, 'response')) as [IncomingMessage]
      return [response.statusCode ?? 0, await readAnswer(response, limit)]
    } finally {
      request.destroy()
      this.#running.delete(request)
    }
  }

  close(): void {
    for (const request of this.#running) request.destroy()
  }
}

function hostOf(url: string): string {
  return new URL(url).hostname.replace(/^\[|\]$/g, '')
}
