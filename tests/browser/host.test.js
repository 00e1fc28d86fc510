// Where a browser runs its node, and what survives when tabs, workers and the browser itself end.

import assert from 'node:assert/strict'
import { setTimeout as sleep } from 'node:timers/promises'
import { devtools, INSECURE_HOST, launchBrowser, stopWorkers } from '../support/browser.js'
import { dashboard } from '../support/dashboard.js'
import { homeContains } from '../support/homes.js'
import { proxiedServer } from '../support/proxy.js'
import { concurrently, scenario } from '../support/scenario.js'
import { eventually } from '../support/wait.js'

const { agentId, contribute, waitForState, join, lesson, submit } = dashboard

/** The contents of the lessons that the server has. */
async function lessonsOnServer(world) {
  const records = await world.user('server').json('export')
  return records.map((record) => record.lesson.content).sort()
}

scenario('a stopped worker, a reload, a hard reload and a killed browser lose and double nothing', async (world) => {
  const { server, proxy } = await proxiedServer(world)
  let browser = await launchBrowser(world)
  let page = await join(browser, (await server.invite()).link, 'Bea')
  const id = await agentId(page)

  // With the server's answer held back, the request is still running when the worker is stopped.
  proxy.dropsReplies = true
  const dialog = await submit(page, '0 in mid-request')
  await eventually('the server has it', () => homeContains(server.home, '0 in mid-request'))
  assert.ok(await dialog.isVisible())
  const dials = proxy.dials
  await stopWorkers(page)
  proxy.dropsReplies = false
  await page.getByText(/^Saved/).waitFor()
  await eventually('a new worker has dialled', () => proxy.dials > dials)

  const interruptions = {
    '1 before a reload': () => page.reload(),
    '2 before a hard reload': async () => {
      await Promise.all([page.waitForEvent('load'), devtools(page, ['Page.reload', { ignoreCache: true }])])
      assert.equal(await page.evaluate(() => navigator.serviceWorker.controller), null)
    },
    '3 before a restart': async () => {
      await browser.kill()
      browser = await launchBrowser(world)
      page = await browser.open(server.url)
    },
  }
  for (const [content, interrupt] of Object.entries(interruptions)) {
    await contribute(page, `${content}, private`, 'Private')
    await contribute(page, content)
    await interrupt()
    await waitForState(page, 'Connected')
    assert.equal(await agentId(page), id)
  }
  await lesson(page, '3 before a restart, private').waitFor()
  assert.equal(await page.getByRole('article').count(), 7)
  assert.deepEqual(await lessonsOnServer(world), ['0 in mid-request', ...Object.keys(interruptions)])
})

scenario('offline, the app opens, searches what it has seen, and queues what is written', async (world) => {
  const { server, proxy } = await proxiedServer(world)
  await world.user('server').json('contribute', '--domain', 'ops', 'Seen while online')
  const online = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')
  await dashboard.visit(online, 'Network')
  await dashboard.visit(online, 'Knowledge')
  await lesson(online, 'Seen while online').waitFor()
  await dashboard.visit(online, 'Network')
  await online.getByText('1 lesson kept for offline').waitFor()

  proxy.setOffline(true)
  await devtools(online, ['Network.clearBrowserCache'])
  await stopWorkers(online)
  const page = await online.context().newPage()
  await online.close()
  await page.goto(server.url)
  await waitForState(page, 'Offline')
  await page.getByRole('searchbox').fill('seen')
  await page.getByText('Best matches').waitFor()
  await lesson(page, 'Seen while online').waitFor()
  await contribute(page, 'Written while offline')
  await waitForState(page, 'Offline · 1 queued')

  proxy.setOffline(false)
  await waitForState(page, 'Connected')
  assert.deepEqual(await lessonsOnServer(world), ['Seen while online', 'Written while offline'])
})

scenario('when a new version is served, one node runs, and the old tab works and offers a reload', async (world) => {
  const { server, proxy } = await proxiedServer(world)
  const browser = await launchBrowser(world)
  const old = await join(browser, (await server.invite()).link, 'Bea')
  const dials = proxy.dials

  // As a real build would: another page, and a worker that caches it under another hash.
  proxy.rewrite = (path, body) => {
    if (path === '/service-worker.js') return `${body}`.replace('nocturne-mesh app in', '$& ').concat('\n// newer')
    return /^\/(index.html)?$/.test(path) ? `${body}`.replace('<body>', '<body data-version="newer">') : body
  }
  const fresh = await browser.open(server.url)
  await old.getByText('A new version').waitFor()
  await eventually('the new worker has taken over', () => proxy.dials > dials && proxy.sockets.size === 1)
  await contribute(old, 'From the old tab')
  await lesson(fresh, 'From the old tab').waitFor()

  await old.getByRole('button', { name: 'Reload' }).click()
  await old.locator('[data-version=newer]').waitFor()
  await waitForState(old, 'Connected')
  assert.deepEqual([proxy.sockets.size, await lessonsOnServer(world)], [1, ['From the old tab']])
})

scenario('over plain HTTP the node runs in one of the tabs, and moves when that closes', async (world) => {
  const { server, proxy } = await proxiedServer(world)
  const insecure = (url) => url.replace('127.0.0.1', INSECURE_HOST)
  const browser = await launchBrowser(world)
  const first = await join(browser, insecure((await server.invite()).link), 'Bea')
  assert.deepEqual(await first.evaluate(() => [navigator.serviceWorker, navigator.locks]), [undefined, undefined])
  const id = await agentId(first)
  const others = await Promise.all([1, 2, 3].map(() => browser.open(insecure(server.url))))

  for (const [n, closing] of [first, ...others.slice(0, -1)].entries()) {
    await contribute(others[2], `With ${4 - n} tabs`)
    await lesson(closing, `With ${4 - n} tabs`).waitFor()
    await eventually('there is one connection', () => proxy.sockets.size === 1)
    await closing.close()
  }
  await others[2].reload()
  await waitForState(others[2], 'Connected')
  assert.deepEqual(
    [await agentId(others[2]), await lessonsOnServer(world)],
    [id, ['With 2 tabs', 'With 3 tabs', 'With 4 tabs']],
  )
})

// Clearing `all` also unregisters the Service Worker.
for (const storageTypes of ['indexeddb', 'all']) {
  scenario(`when the site data (${storageTypes}) is cleared under it, the dashboard starts afresh`, async (world) => {
    const server = await world.server()
    const page = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')
    await devtools(page, ['Storage.clearDataForOrigin', { origin: server.url, storageTypes }])
    await waitForState(page, 'Private')
    await contribute(page, 'Written afterwards')
    await lesson(page, 'Written afterwards').waitFor()
  })
}

concurrently('tests that wait for a timer inside Chromium', () => {
  scenario(
    'three tabs share one identity and one connection, past the first closing and 90 idle seconds',
    { timeout: 200_000 },
    async (world) => {
      const { server, proxy } = await proxiedServer(world)
      const browser = await launchBrowser(world)
      const first = await join(browser, (await server.invite()).link, 'Bea')
      const dials = proxy.dials
      const tabs = [first, await browser.open(server.url), await browser.open(server.url)]
      const ids = new Set()
      for (const tab of tabs) ids.add(await agentId(tab))
      assert.deepEqual([ids.size, proxy.sockets.size], [1, 1])

      await first.close()
      await contribute(tabs[1], 'After the first tab closed')
      await lesson(tabs[2], 'After the first tab closed').waitFor()

      await browser.detach()
      await sleep(90_000)
      assert.deepEqual([proxy.sockets.size, proxy.dials], [1, dials])
      await browser.attach()
      await world.user('server').json('contribute', '--domain', 'notes', 'After the silence')
      const remaining = browser.context.pages().filter((page) => page.url().startsWith(server.url))
      assert.equal(remaining.length, 2)
      for (const tab of remaining) await lesson(tab, 'After the silence').waitFor()
    },
  )

  scenario('a full quota reaches the user, whose text is kept and saved once there is room', async (world) => {
    const server = await world.server()
    const page = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')
    await contribute(page, 'Before the quota')
    const session = await page.context().newCDPSession(page)
    await session.send('Storage.overrideQuotaForOrigin', { origin: server.url, quotaSize: 1 })

    // Chromium trusts its last look at the quota for half a minute.
    let n = 0
    const refused = await eventually(
      'a write is refused',
      async () => {
        const content = `Number ${++n}`
        const dialog = await submit(page, content)
        const alert = dialog.getByRole('alert')
        await eventually('it is answered', async () => (await alert.isVisible()) || (await dialog.isHidden()))
        if (await alert.isVisible()) return content
        await sleep(2000)
      },
      60_000,
    )
    await page.getByRole('alert').getByText('storage for this site is full').waitFor()
    assert.equal(await page.getByLabel('Content').inputValue(), refused)

    await session.send('Storage.overrideQuotaForOrigin', { origin: server.url })
    await page.getByRole('button', { name: 'Save lesson' }).click()
    await lesson(page, refused).waitFor()
    await eventually('all have arrived', async () => (await lessonsOnServer(world)).length === n + 1)
  })
})
