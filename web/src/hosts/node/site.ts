// Answers HTTP requests with the core's routes and the dashboard's files.

import { createReadStream, readdirSync, statSync } from 'node:fs'
import type { RequestListener } from 'node:http'
import { join } from 'node:path'
import { pipeline } from 'node:stream'
import { fileURLToPath } from 'node:url'
import type { core } from '#wasm/core.js'
import { BODY_BYTES, type HttpResponse } from '../../api.generated.js'
import { readBounded } from '../../shared/http-body.js'

const SITE = fileURLToPath(new URL('../../../www', import.meta.url))

/** What answers HTTP requests: a node, or the core without one, which serves only the dashboard. */
export type Routes = Pick<core.Node, 'respond'>

/** Unless `insecureDashboard` is set, the core gives the dashboard only to clients on this machine. */
export function siteListener(routes: Promise<Routes>, insecureDashboard: boolean): RequestListener {
  const files = readdirSync(SITE, { recursive: true, encoding: 'utf8' }).map((name) => name.replaceAll('\\', '/'))
  return async (request, response) => {
    const { method = '', url = '', headers, socket } = request
    const body = await readBounded(request, BODY_BYTES, true).catch(() => undefined)
    if (!body) return void response.destroy()
    const path = url.replace(/\?.*/, '')
    const acceptEncoding = headers['accept-encoding'] ?? ''
    const client = socket.remoteAddress ?? ''
    const host = headers.host ?? ''
    const coreRequest = { method, path, acceptEncoding, body, client, host, isProtected: insecureDashboard }
    const answer: HttpResponse = JSON.parse(await (await routes).respond(coreRequest, files))
    response.statusCode = answer.status
    for (const [name, value] of answer.headers) response.setHeader(name, value)
    if ('text' in answer.body) return void response.end(answer.body.text)
    // An upgrade of the package may have removed the file.
    const file = join(SITE, answer.body.file)
    response.setHeader('content-length', statSync(file, { throwIfNoEntry: false })?.size ?? 0)
    pipeline(createReadStream(file), response, () => {})
  }
}
