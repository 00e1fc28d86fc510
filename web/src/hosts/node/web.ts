// Implements the core's `Web` port: each request has a connection of its own, with no proxy and no redirect.

import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import type { RequestOptions } from 'node:https'
import { isIP } from 'node:net'
import { readResponseText } from '../../shared/http-body.js'

/** This is just over the core's own timeout, so it only frees the connection. */
const TIMEOUT_MS = 11_000

export class Web {
  readonly #running = new Set<{ destroy(): void }>()

  async addresses(url: string): Promise<string[]> {
    return (await lookup(hostOf(url), { all: true })).map(({ address }) => address)
  }

  /** Fetches `url` from one IP address, which the core has checked, so that DNS cannot send the request elsewhere. */
  async get(url: string, address: string, limit: number): Promise<string> {
    const servername = isIP(hostOf(url)) ? undefined : hostOf(url)
    const options = { hostname: address, servername, headers: { host: new URL(url).host } }
    const [status, body] = await this.#request(url, options, undefined, limit)
    if (status !== 200) throw new Error(`it answered with status ${status}`)
    return body
  }

  /** Posts the JSON, or with none sends a GET, and resolves to the status and the body. */
  exchange(url: string, json: string | undefined, limit: number): Promise<[number, string]> {
    const post = json === undefined ? {} : { method: 'POST', headers: { 'content-type': 'application/json' } }
    return this.#request(url, { ...post, minVersion: 'TLSv1.3' }, json, limit)
  }

  async #request(
    url: string,
    options: RequestOptions,
    body: string | undefined,
    limit: number,
  ): Promise<[number, string]> {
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
      return [response.statusCode ?? 0, await readResponseText(response, limit)]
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
