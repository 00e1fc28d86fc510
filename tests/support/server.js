// Starts `nocturned`, and does what its operator does.

import { fetchJson, readMetric } from './http.js'
import { withoutDefaultModel } from './no-model.js'
import { firstLine, jsonOf } from './processes.js'
import { nocturned } from './product.js'

/**
 * Tests get one from `world.server(options)`. `name` is that of its home, and other options go to `world.spawn`.
 * The result also has the fields of the server's ready line, such as `url`, `peerId` and `meshId`.
 */
export async function startServer(world, { name = 'server', port = 0, args = [], ...options } = {}) {
  const home = world.path(name)
  const flags = withoutDefaultModel(args, options.env)
  const child = world.spawn(nocturned, ['--home', home, '--port', `${port}`, '--json', ...flags], options)
  const ready = JSON.parse(await firstLine(child))
  const server = {
    ...ready,
    home,
    port: Number(new URL(ready.url).port),
    child,
    stop: child.stop,
    /** Starts a stopped server again on the same home and port, with only these flags. */
    restart: (args) => startServer(world, { name, port: server.port, args }),
    metric: (metric) => readMetric(ready.url, metric),
    health: () => fetchJson(`${ready.url}/api/v1/health`),

    /** Runs a subcommand to its end, and returns `{ code, stdout, stderr }`. */
    run: (args, options) => world.run(nocturned, [...args, '--home', home], options),
    /** Runs a subcommand that must succeed, and returns its `--json` output. */
    json: async (...args) => jsonOf(await server.run([...args, '--json'])),
    provision: () => server.json('provision'),
    invite: (...flags) => server.json('invite', ...flags),

    /** Starts a further server of this one's operator. */
    async provisionServer(name) {
      const { ticket } = await server.provision()
      return startServer(world, { name, args: ['--join', ticket] })
    },

    /**
     * Makes a home that has joined the mesh, and returns its CLI with its `status`. No node is left running on it.
     * It joins through the SDK, which takes a quarter of the time that starting the CLI does.
     */
    async member(label) {
      const mesh = await world.open(label, { label })
      const { ticket } = await server.invite()
      const status = await mesh.join(ticket)
      await mesh.close()
      return { ...world.user(label), status }
    },
    members: (...labels) => Promise.all(labels.map(server.member)),
  }
  return server
}
