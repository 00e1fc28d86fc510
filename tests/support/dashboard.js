// Uses the dashboard by the words that a person sees on it.

import assert from 'node:assert/strict'
import axe from 'axe-core'

export const dashboard = {
  /** Opens an invitation link in a new tab, joins, and returns the page. */
  async join(browser, link, name) {
    const page = await browser.open(link)
    await page.getByLabel('Your name').fill(name)
    await page.getByRole('button', { name: 'Join', exact: true }).click()
    await dashboard.waitForState(page, 'Connected')
    return page
  },

  /** Waits until the sidebar shows a state, such as "Connected". */
  waitForState: (page, state) => page.getByRole('banner').getByText(state, { exact: true }).waitFor(),

  /** Goes to a view by its link in the navigation. */
  visit: (page, name) => page.getByRole('navigation').getByRole('link', { name }).click(),

  /** Locates the card of the lesson that has the text. */
  lesson: (page, text) => page.getByRole('article').filter({ hasText: text }),

  /** Fills in and submits the form for a new lesson. Returns its dialog without waiting for the answer. */
  async submit(page, content, visibility) {
    await page.getByRole('button', { name: 'Contribute' }).click()
    const dialog = page.getByRole('dialog')
    await dialog.getByLabel('Domain').fill('notes')
    await dialog.getByLabel('Content').fill(content)
    if (visibility) await dialog.getByLabel(visibility).check()
    await dialog.getByRole('button', { name: 'Save lesson' }).click()
    return dialog
  },

  /** Submits a lesson, and waits until it is saved. */
  async contribute(page, content, visibility) {
    const dialog = await dashboard.submit(page, content, visibility)
    await dialog.waitFor({ state: 'hidden' })
  },

  /** Reads this browser's agent id, and goes back to the first view. */
  async agentId(page) {
    await dashboard.visit(page, 'Identity')
    const ids = page.getByText(/^[0-9a-f]{64}$/)
    const id = await ids.last().textContent()
    await dashboard.visit(page, 'Knowledge')
    return id
  },
}

/**
 * Asserts that axe finds nothing serious and that the page fits its window, both dark and narrow, and light and wide.
 */
export async function assertAccessible(page, view) {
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
