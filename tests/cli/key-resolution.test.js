// `key resolve` finds an operator's present key, and is careful about the URLs that it fetches.

import assert from 'node:assert/strict'
import { fetchJson, startHttpServer } from '../support/http.js'
import { scenario } from '../support/scenario.js'

scenario('a key is confirmed by servers, its own endpoint and attesters, and offline by the cache', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const bob = await server.member('Bob')
  const wellKnown = `${server.url}/.well-known/nobulex/`
  assert.equal((await fetch(wellKnown)).status, 404)
  assert.match((await fetchJson(wellKnown)).error.message, /`key publish`/)
  const { agentId } = await server.json('key', 'publish', server.url)
  const { publicKey } = await server.json('key', 'rotate')
  const { records, pages } = await fetchJson(wellKnown)
  assert.deepEqual(
    [records, pages].map((list) => list.map((record) => record.kind)),
    [['key-record', 'key-rotation'], ['kept-acts']],
  )

  await bob.json('key', 'attest', agentId, '--confidence', '0.5')
  await ada.json('key', 'attest', bob.status.operatorId, '--confidence', '0.5')
  assert.match(await ada.refusal('key', 'resolve', agentId, '--quorum', '3'), /2 of 3.*private address/)
  const key = await ada.json('key', 'resolve', agentId, '--quorum', '3', '--allow-private')
  assert.deepEqual([key.publicKey, key.sources, key.weight], [publicKey, ['dht', 'well-known', 'attestations'], 0.25])
  assert.deepEqual(
    (await server.json('key', 'resolve', agentId, '--quorum', '3', '--allow-private')).sources,
    key.sources,
  )

  await server.stop('SIGKILL')
  const offline = await ada.json('key', 'resolve', agentId)
  assert.deepEqual([offline.publicKey, offline.sources[0], offline.stale], [publicKey, 'cache', true])
})

scenario(
  'an endpoint gets no request while it is private, and one bounded request once it is allowed',
  async (world) => {
    const requested = []
    const answers = {
      '/redirect': (response) => response.writeHead(302, { location: '/elsewhere' }).end(),
      '/huge': (response) => response.end(' '.repeat(1_000_000)),
      '/silent': (response) => response.write('{'),
      '/junk': (response) => response.end('<html>'),
    }
    const listener = await startHttpServer(world, ({ url }, response) => {
      requested.push(url)
      answers[url]?.(response)
    })

    const server = await world.server()
    const ada = await server.member('Ada')
    const hosts = ['127.0.0.1', 'localhost', '127.0.0.1', '[::ffff:127.0.0.1]']
    await ada.json(
      'key',
      'publish',
      ...Object.keys(answers).map((path, n) => `http://${hosts[n]}:${listener.address().port}${path}`),
    )

    const resolve = ['key', 'resolve', ada.status.operatorId, '--quorum', '1', '--json']
    for (const run of [(more) => ada.run([...resolve, ...more]), (more) => server.run([...resolve, ...more])]) {
      const problems = async (...more) => JSON.parse((await run(more)).stdout).problems.join('\n')
      assert.equal((await problems()).match(/private address/g).length, 4)
      assert.deepEqual(requested, [])
      assert.match(await problems('--allow-private'), /status 302\n.*over 262144 bytes\n.*in time\n.*not valid JSON/)
      assert.deepEqual(requested.splice(0).sort(), Object.keys(answers).sort())
    }
  },
)
