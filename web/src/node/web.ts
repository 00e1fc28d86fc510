// The core's web port: one GET to one address, with no proxy and no redirect.

import { lookup } from 'node:dns/promises'
import { once } from 'node:events'
import type { IncomingMessage } from 'node:http'
import { isIP } from 'node:net'

/** The core has stopped waiting by then. */
const TIMEOUT_MS = 6000

export class Web {
  readonly #running = new Set<{ destroy(): void }>()

  async addresses(url: string): Promise<string[]> {
    return (await lookup(hostOf(url), { all: true })).map(({ address }) => address)
  }

  async get(url: string, address: string, limit: number): Promise<string> {
    const { protocol, host } = new URL(url)
    const { get } = protocol === 'https:' ? await import('node:https') : await import('node:http')
    const servername = isIP(hostOf(url)) ? undefined : hostOf(url)
    const signal = AbortSignal.timeout(TIMEOUT_MS)
    const request = get(url, { hostname: address, servername, headers: { host }, auth: null, agent: false, signal })
    this.#running.add(request.on('error', () => {}))
    try {
      const [response] = (await once(request, 'response')) as [IncomingMessage]
      if (response.statusCode !== 200) throw new Error(`it answered with status ${response.statusCode}`)
      const chunks: Buffer[] = []
      let room = limit
      for await (const chunk of response as AsyncIterable<Buffer>) {
        room -= chunk.length
        if (room < 0) throw new Error(`its answer is over ${limit} bytes`)
        chunks.push(chunk)
      }
      return Buffer.concat(chunks).toString()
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
