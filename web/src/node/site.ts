// Answers HTTP requests with the core's routes and the dashboard's files.

import { createReadStream, readdirSync, statSync } from 'node:fs'
import type { RequestListener } from 'node:http'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { fileURLToPath } from 'node:url'
import type { core } from '#wasm/core.js'
import type { HttpResponse } from '../api.js'

const SITE = fileURLToPath(new URL('../../www', import.meta.url))

/** A node, or the core alone, which serves only the dashboard. */
export type Routes = Pick<core.Node, 'respond'>

export function siteListener(routes: Promise<Routes>): RequestListener {
  const files = readdirSync(SITE, { recursive: true, encoding: 'utf8' }).map((name) => name.replaceAll('\\', '/'))
  return async ({ method = '', url = '', headers }, response) => {
    const answer: HttpResponse = JSON.parse(
      await (await routes).respond(method, url.replace(/\?.*/, ''), headers['accept-encoding'] ?? '', files),
    )
    response.statusCode = answer.status
    for (const [name, value] of answer.headers) response.setHeader(name, value)
    if ('text' in answer.body) return void response.end(answer.body.text)
    // An upgrade of the package may have removed the file.
    const path = join(SITE, answer.body.file)
    response.setHeader('content-length', statSync(path, { throwIfNoEntry: false })?.size ?? 0)
    pipeline(createReadStream(path), response, () => {})
  }
}
