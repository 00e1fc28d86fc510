// Starts a real Chromium, with its profile on disk, and drives it with Playwright.

import { execFileSync } from 'node:child_process'
import { chromium } from 'playwright-core'
import { eventually } from './wait.js'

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

/** Prefers `$CHROMIUM`, then `chromium` on the PATH, and then Playwright's own download. */
function chromiumPath() {
  try {
    return process.env.CHROMIUM ?? execFileSync('which', ['chromium'], { encoding: 'utf8' }).trim()
  } catch {
    return chromium.executablePath()
  }
}

/** Launching again with the same profile is a restart of the browser. */
export async function launchBrowser(world, profile = 'profile') {
  const child = world.spawn(chromiumPath(), [...FLAGS, `--user-data-dir=${world.path(profile)}`, 'about:blank'])
  const [endpoint] = await eventually('Chromium has started', () => child.log.match(/ws:\/\/\S+/))
  let connection
  const browser = {
    async attach() {
      connection = await chromium.connectOverCDP(endpoint)
      browser.context = connection.contexts()[0]
      browser.context.setDefaultTimeout(20_000)
    },
    /** Lets go of the browser. A Service Worker is never stopped for being idle while a debugger is attached. */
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

/** Sends commands of the Chrome DevTools Protocol, each given as `[method, parameters]`. */
export async function devtools(page, ...commands) {
  const session = await page.context().newCDPSession(page)
  for (const [method, parameters] of commands) await session.send(method, parameters)
}

/** Ends the Service Workers, as a browser may at any time. */
export function stopWorkers(page) {
  return devtools(page, ['ServiceWorker.enable'], ['ServiceWorker.stopAllWorkers'])
}
