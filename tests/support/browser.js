// A real Chromium with a profile on disk. Playwright can let go of it, because a Service Worker that is being debugged
// is never stopped for being idle.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import axe from 'axe-core'
import { chromium } from 'playwright-core'
import { eventually } from './world.js'

/** A name for loopback that is not a secure context, so a page there has no Service Worker and no Web Locks. */
export const INSECURE_HOST = 'mesh.test'

const FLAGS = [
  '--headless',
  '--no-sandbox',
  '--no-first-run',
  '--no-proxy-server',
  '--disable-gpu',
  '--disable-dev-shm-usage',
  '--disable-background-networking',
  '--disable-component-update',
  '--remote-debugging-port=0',
  `--host-resolver-rules=MAP ${INSECURE_HOST} 127.0.0.1, MAP * ~NOTFOUND, EXCLUDE 127.0.0.1`,
]

function executable() {
  try {
    return process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim()
  } catch {
    return chromium.executablePath()
  }
}

export async function launch(world, profile = 'profile') {
  const child = world.spawn(executable(), [...FLAGS, `--user-data-dir=${world.path(profile)}`, 'about:blank'])
  const [endpoint] = await eventually('Chromium has started', () => child.log.match(/ws:\/\/\S+/))
  let connection
  const browser = {
    async attach() {
      connection = await chromium.connectOverCDP(endpoint)
      browser.context = connection.contexts()[0]
      browser.context.setDefaultTimeout(20_000)
    },
    detach: () => connection.close(),
    async open(url) {
      const page = await browser.context.newPage()
      await page.setViewportSize({ width: 1280, height: 800 })
      await page.goto(url)
      return page
    },
    async kill() {
      await connection.close()
      await child.stop('SIGKILL')
    },
  }
  await browser.attach()
  world.defer(browser.kill)
  return browser
}

export async function devtools(page, ...commands) {
  const session = await page.context().newCDPSession(page)
  for (const [method, parameters] of commands) await session.send(method, parameters)
}

export function stopWorkers(page) {
  return devtools(page, ['ServiceWorker.enable'], ['ServiceWorker.stopAllWorkers'])
}

/** Fails on what axe finds serious, dark and narrow or light and wide. */
export async function audit(page, view) {
  await page.evaluate(axe.source)
  for (const [colorScheme, width] of [
    ['dark', 360],
    ['light', 1280],
  ]) {
    await page.emulateMedia({ colorScheme })
    await page.setViewportSize({ width, height: 800 })
    const { violations } = await page.evaluate(() => window.axe.run())
    const serious = violations.filter(({ impact }) => impact === 'serious' || impact === 'critical')
    assert.deepEqual(
      serious.map(({ id, nodes }) => `${view}, ${colorScheme}: ${id} at ${nodes[0].html}`),
      [],
    )
    assert.ok(await page.evaluate(() => document.documentElement.scrollWidth <= innerWidth), `${view} is too wide`)
  }
}

/** The dashboard, by the words that a person sees. */
export const dashboard = {
  async join(browser, link, name) {
    const page = await browser.open(link)
    await page.getByLabel('Your name').fill(name)
    await page.getByRole('button', { name: 'Join', exact: true }).click()
    await dashboard.inState(page, 'Connected')
    return page
  },
  inState: (page, state) => page.getByRole('banner').getByText(state, { exact: true }).waitFor(),
  visit: (page, name) => page.getByRole('navigation').getByRole('link', { name }).click(),
  lesson: (page, text) => page.getByRole('article').filter({ hasText: text }),
  async submit(page, content, visibility) {
    await page.getByRole('button', { name: 'Contribute' }).click()
    const dialog = page.getByRole('dialog')
    await dialog.getByLabel('Domain').fill('notes')
    await dialog.getByLabel('Content').fill(content)
    if (visibility) await dialog.getByLabel(visibility).check()
    await dialog.getByRole('button', { name: 'Save lesson' }).click()
    return dialog
  },
  async contribute(page, content, visibility) {
    await (await dashboard.submit(page, content, visibility)).waitFor({ state: 'hidden' })
  },
  async agentId(page) {
    await dashboard.visit(page, 'Identity')
    const id = await page
      .getByText(/^[0-9a-f]{64}$/)
      .last()
      .textContent()
    await dashboard.visit(page, 'Knowledge')
    return id
  },
}
