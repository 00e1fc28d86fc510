// The SDK in a site of one's own, with and without a bundler.

import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import { brotliCompressSync } from 'node:zlib'
import * as vite from 'vite'
import { INSECURE_HOST, launchBrowser, stopWorkers } from '../support/browser.js'
import { jsonLines, loadNotes } from '../support/notes.js'
import { installed, project } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { plainSite, serveFolder } from '../support/sites.js'
import { eventually } from '../support/wait.js'

scenario('the IndexedDB store passes the conformance suite, run by the shipped wasm', async (world) => {
  const browser = await launchBrowser(world)
  const page = await browser.open(await plainSite(world))
  const passed = await page.evaluate(async () => {
    const { loadCore } = await import('/nocturne-worker.js')
    const core = await loadCore()
    return core.checkStore('test')
  })
  assert.equal(passed.at(-1), 'deletes')
})

scenario('from a plain module script, writes survive a worker that is stopped again and again', async (world) => {
  const server = await world.server()
  const browser = await launchBrowser(world)
  const page = await browser.open(await plainSite(world))
  await page.evaluate(
    async (ticket) => {
      window.mesh = await Mesh.open({ label: 'Bea' })
      await mesh.join(ticket)
      window.answers = []
      const write = async (writer) => {
        for (let n = 0; n < 50; n++) answers.push(await mesh.contribute({ domain: 'race', content: `${writer} ${n}` }))
      }
      window.writing = Promise.all([1, 2, 3, 4].map(write))
    },
    (await server.invite()).ticket,
  )

  for (const after of [10, 60, 110]) {
    await page.waitForFunction((after) => answers.length >= after, after, { polling: 1 })
    await stopWorkers(page)
  }
  const answers = await page.evaluate(() => writing.then(() => mesh.flush()).then(() => answers))
  assert.deepEqual([answers.length, answers.filter((answer) => answer.duplicate)], [200, []])
  assert.equal((await world.user('server').json('export')).length, 200)
  assert.equal(await page.evaluate(() => navigator.serviceWorker.controller), null)
})

scenario('a Vite app uses the package, in development and once built', async (world) => {
  const root = join(project, 'app')
  world.defer(() => rmSync(root, { recursive: true }))
  mkdirSync(root, { recursive: true })
  writeFileSync(join(root, 'index.html'), '<!doctype html><script type="module" src="/main.js"></script>')
  const main = `
    import { Mesh } from 'nocturne-mesh'
    const mesh = await Mesh.open()
    await mesh.contribute({ domain: 'vite', content: 'Bundled' })
    document.body.textContent = (await mesh.query({ query: 'bundling' })).results[0].content`
  writeFileSync(join(root, 'main.js'), main)
  await world.user('developer').json('worker', '--out', join(root, 'public'))

  const settings = { root, configFile: false, logLevel: 'error' }
  await vite.build(settings)
  const development = await vite.createServer({ ...settings, server: { host: '127.0.0.1', port: 0 } })
  world.defer(() => development.close())
  const browser = await launchBrowser(world)
  const built = await serveFolder(world, join(root, 'dist'))
  const { resolvedUrls } = await development.listen()
  for (const url of [built, built.replace('127.0.0.1', INSECURE_HOST), resolvedUrls.local[0]]) {
    const page = await browser.open(url)
    await page.getByText('Bundled').waitFor()
  }
})

scenario('a missing worker file gets the step that makes it', async (world) => {
  const browser = await launchBrowser(world)
  const page = await browser.open(await plainSite(world))
  const message = await page.evaluate(() => Mesh.open({ worker: '/elsewhere.js' }).catch((error) => error.message))
  assert.match(message, /elsewhere.js.*nocturne-mesh worker --out/)
})

scenario('the wasm and the SDK fit in 820 KB, and are served compressed and cacheable', async (world, t) => {
  const folder = join(installed, 'build/browser')
  const sizes = readdirSync(folder).map((name) => brotliCompressSync(readFileSync(join(folder, name))).length)
  const total = sizes.reduce((sum, size) => sum + size)
  t.diagnostic(`${total} bytes with brotli`)
  assert.ok(total <= 820_000)

  const wasm = readdirSync(folder).find((name) => name.endsWith('.wasm'))
  const { url } = await world.server()
  const { headers } = await fetch(`${url}/assets/${wasm}`, { headers: { 'accept-encoding': 'gzip, br' } })
  assert.deepEqual(
    ['content-encoding', 'content-length', 'cache-control'].map((name) => headers.get(name)),
    ['br', `${Math.max(...sizes)}`, 'public, max-age=31536000, immutable'],
  )
})

scenario(
  "10,000 cached entries take under 50 MB, and further ones evict others' entries only",
  { timeout: 300_000 },
  async (world, t) => {
    const { rows } = loadNotes(world, t)
    const entries = Array.from({ length: 10_600 }, (_, n) => ({ ...rows[n % rows.length], title: `Note ${n}` }))
    const server = await world.server()
    await world.user('server').json('import', '--yes', world.file('many.jsonl', jsonLines(entries)))

    // In the page, where the test can get at the wasm's memory.
    const browser = await launchBrowser(world)
    await browser.context.addInitScript(() => {
      const { instantiate } = WebAssembly
      WebAssembly.instantiate = async (...args) => {
        window.instance = await instantiate(...args)
        return window.instance
      }
    })
    const page = await browser.open((await plainSite(world)).replace('127.0.0.1', INSECURE_HOST))
    const firstSeen = await page.evaluate(
      async (ticket) => {
        window.mesh = await Mesh.open()
        await mesh.join(ticket)
        let next = await mesh.query({ limit: 100 })
        const [{ id }] = next.results
        await mesh.contribute({ domain: 'mine', content: 'Written early on' })
        while (next.cursor) next = await mesh.query({ limit: 100, cursor: next.cursor })
        return id
      },
      (await server.invite()).ticket,
    )
    await server.stop('SIGTERM')

    const cached = () => page.evaluate(async () => (await mesh.status()).cached)
    await eventually('the copies are stored', async () => (await cached()) === 10_600 - 2 * 256)
    const memory = () => page.evaluate(() => instance.exports.memory.buffer.byteLength)
    const afterFilling = await memory()
    await page.reload()
    const found = await page.evaluate(async (evicted) => {
      window.mesh = await Mesh.open()
      return [
        (await mesh.query({ domain: 'mine' })).results.length,
        await mesh.get(evicted).catch((error) => error.code),
      ]
    }, firstSeen)
    t.diagnostic(`wasm memory: ${afterFilling} bytes after filling the cache, and ${await memory()} after a restart`)
    assert.deepEqual([found, await cached()], [[1, 'UNREACHABLE'], 10_088])
    assert.ok(Math.max(afterFilling, await memory()) < 50e6)
  },
)
