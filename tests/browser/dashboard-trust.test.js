// The dashboard's members and keys.

import assert from 'node:assert/strict'
import { launchBrowser } from '../support/browser.js'
import { dashboard } from '../support/dashboard.js'
import { scenario } from '../support/scenario.js'

scenario(
  'the dashboard shows why each member is trusted, and endorses, revokes, rotates and recovers',
  async (world) => {
    const server = await world.server()
    const page = await dashboard.join(await launchBrowser(world), (await server.invite()).link, 'Ada')
    const button = (name) => page.getByRole('button', { name, exact: true })
    const row = (list, name) =>
      page
        .getByRole('list', { name: list })
        .locator('> li')
        .filter({ has: page.locator('strong', { hasText: name }) })
    await dashboard.visit(page, 'Members')

    const bob = await world.open('Bob', { label: '<b>Bob</b>' })
    await page.getByLabel('Their operator key').fill((await bob.status()).operatorKey)
    await button('Endorse').click()
    await bob.join(await page.getByText(/^nocturne[a-z2-7]{99,}$/).textContent())
    const cyd = await world.open('Cyd', { label: 'Cyd' })
    await cyd.join((await bob.invite()).ticket)
    await cyd.contribute({ domain: 'ops', content: 'By Cyd' })
    await row('Members', 'Cyd').getByText('Endorsed by <b>Bob</b>, 3 steps from the founders').waitFor()
    assert.equal(
      await page
        .getByRole('img', { name: /Who endorsed whom/ })
        .locator('.wire')
        .count(),
      3,
    )

    await button('Revoke <b>Bob</b>').click()
    const dialog = page.getByRole('dialog')
    await dialog.getByText(/People put out: <b>Bob<\/b>.*Cyd.*hidden: 1/s).waitFor()
    await dialog.getByLabel('Keep their lessons').check()
    await dialog.getByText(/hidden: 0/).waitFor()
    await dialog.getByLabel('Keep their lessons').uncheck()
    await dialog.getByText(/hidden: 1/).waitFor()
    await dialog.getByLabel('Reason').fill('Left')
    await button('Revoke for good').click()
    await row('Not in the mesh', 'Bob').getByText('Revoked by Ada (“Left”)').waitFor()
    await button('Endorse Cyd').click()
    await row('Members', 'Cyd').getByText('Endorsed by Ada').waitFor()
    await button('Bring back the lessons of <b>Bob</b>').click()
    await dialog.getByText(/Nobody is put out/).waitFor()
    await button('Bring them back').click()
    await button('Bring back the lessons of <b>Bob</b>').waitFor({ state: 'detached' })

    await dashboard.visit(page, 'Identity')
    await button('Rotate key').click()
    await page.getByText('You are on key 2').waitFor()
    const [download] = await Promise.all([page.waitForEvent('download'), button('Move it to a file').click()])
    await download.saveAs(world.path('recovery.key'))
    await page.getByLabel('The file that you saved').setInputFiles(world.path('recovery.key'))
    await page.getByLabel('Recovery key file').setInputFiles(world.path('recovery.key'))
    await button('See what would change').click()
    await button('Recover').click()
    await page.getByText('You have a new key').waitFor()

    await dashboard.visit(page, 'Members')
    await row('Members', 'Ada').getByText('3 keys').click()
    assert.match(
      await row('Members', 'Ada').getByRole('list', { name: 'Key history' }).innerText(),
      /first\n.*rotation.*\n.*recovery.*current/,
    )
    await row('Members', 'Cyd').waitFor()
  },
)
