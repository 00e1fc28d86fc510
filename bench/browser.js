// Measures how long the dashboard takes from navigation to "Connected", with its files cached and its worker stopped.
//
// Run `cargo xtask dist` first.

import { launchBrowser, stopWorkers } from '../tests/support/browser.js'
import { dashboard } from '../tests/support/dashboard.js'
import { jsonLines } from '../tests/support/notes.js'
import { World } from '../tests/support/world.js'
import { noteRows } from './support/notes.js'
import { median } from './support/timing.js'

const STARTS = 9
const world = new World()

async function measure(browser, url, what) {
  const times = []
  for (let start = 0; start < STARTS; start++) {
    const page = await browser.open('about:blank')
    await stopWorkers(page)
    await page.goto(url, { waitUntil: 'commit' })
    const connected = () => document.querySelector('header .online') && performance.now()
    const elapsed = await page.waitForFunction(connected, undefined, { polling: 5 })
    times.push(await elapsed.jsonValue())
    await page.close()
  }
  console.log(`${what}: median ${median(times).toFixed(0)} ms, slowest ${Math.max(...times).toFixed(0)} ms`)
}

try {
  const rows = noteRows(world)
  const server = await world.server()
  const entries = Array.from({ length: 10_000 }, (_, n) => ({ ...rows[n % rows.length], title: `Note ${n}` }))
  await world.user('server').json('import', '--yes', world.file('notes.jsonl', jsonLines(entries)))
  const browser = await launchBrowser(world)
  const firstPage = await dashboard.join(browser, (await server.invite()).link, 'Bea')
  await firstPage.close()
  await measure(browser, server.url, 'a new member')

  // The dashboard exposes no SDK, so the cache is filled through one that is added to its origin.
  const page = await browser.open(server.url)
  await page.route('**/sdk.js', (route) => route.fulfill({ path: 'build/browser/nocturne-mesh.js' }))
  await page.evaluate(async () => {
    const sdk = await import('/sdk.js')
    const mesh = await sdk.Mesh.open({ worker: '/service-worker.js', scope: './' })
    let next = await mesh.query({ limit: 100 })
    while (next.cursor) next = await mesh.query({ limit: 100, cursor: next.cursor })
  })
  await dashboard.visit(page, 'Network')
  await page.getByText('10,000 lessons kept').waitFor()
  await page.close()
  await measure(browser, server.url, 'with 10,000 cached entries')
} finally {
  await world.end()
}
