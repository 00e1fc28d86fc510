// How long the dashboard takes from navigation to "Connected", with its files cached and its worker not running.
// Run `cargo xtask dist` first.

import { dashboard, launch, stopWorkers } from '../tests/support/browser.js'
import { jsonLines, notes } from '../tests/support/notes.js'
import { World } from '../tests/support/world.js'

const STARTS = 9
const world = new World()

async function measure(browser, url, what) {
  const times = []
  for (let start = 0; start < STARTS; start++) {
    const page = await browser.open('about:blank')
    await stopWorkers(page)
    await page.goto(url, { waitUntil: 'commit' })
    const connected = () => document.querySelector('header .online') && performance.now()
    times.push(await (await page.waitForFunction(connected, undefined, { polling: 5 })).jsonValue())
    await page.close()
  }
  times.sort((a, b) => a - b)
  console.log(`${what}: median ${times[STARTS >> 1].toFixed(0)} ms, slowest ${times.at(-1).toFixed(0)} ms`)
}

try {
  const { rows } = notes(world, { diagnostic: console.error })
  const server = await world.server()
  const entries = Array.from({ length: 10_000 }, (_, n) => ({ ...rows[n % rows.length], title: `Note ${n}` }))
  await world.user('server').json('import', '--yes', world.file('notes.jsonl', jsonLines(entries)))
  const browser = await launch(world)
  await (await dashboard.join(browser, (await server.invite()).link, 'Bea')).close()
  await measure(browser, server.url, 'a new member')

  // The dashboard exposes no SDK, so the cache is filled through one that is added to its origin.
  const page = await browser.open(server.url)
  await page.route('**/sdk.js', (route) => route.fulfill({ path: 'build/browser/nocturne-mesh.js' }))
  await page.evaluate(async () => {
    const mesh = await (await import('/sdk.js')).Mesh.open({ worker: '/service-worker.js', scope: './' })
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
