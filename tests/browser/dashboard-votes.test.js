// The dashboard's votes, tasks and reputation.

import assert from 'node:assert/strict'
import { launchBrowser } from '../support/browser.js'
import { assertAccessible, dashboard } from '../support/dashboard.js'
import { sdkMembers } from '../support/members.js'
import { scenario } from '../support/scenario.js'

const MARKUP = '<b>bold</b>'

scenario('the dashboard votes, shows provenance, tasks, awareness and reputation, and quarantines', async (world) => {
  const server = await world.server({ args: ['--set', 'domain_flood=2'] })
  const [bob, cyd] = await sdkMembers(world, server, 'Bob', 'Cyd')
  await server.member('Dee')
  const old = await bob.contribute({ domain: 'js', content: 'Use yarn.' })
  const { id } = await bob.contribute({ domain: 'js', content: 'Use pnpm.', supersedes: old.id })
  const page = await dashboard.join(await launchBrowser(world), (await server.invite()).link, 'Ada')
  const dialog = page.getByRole('dialog')
  const button = (name) => page.getByRole('button', { name })

  await button('Vote').click()
  await dialog.getByText('For medium it needs 2 more votes').waitFor()
  await button('It is right').click()
  await dialog.getByText('For medium it needs 1 more vote').waitFor()
  await cyd.vote(id, 1, { reason: MARKUP })
  await dialog.getByRole('list', { name: 'Votes' }).getByText(MARKUP).waitFor()
  await dialog.getByText('Level: medium').waitFor()
  await assertAccessible(page, 'Votes')
  await button(/^Corrects/).click()
  await dialog.getByText('Use yarn.').waitFor()
  await button(`Replaced by ${id.slice(0, 8)}`).waitFor()
  await button('Close').click()
  await dashboard.lesson(page, 'Use pnpm.').getByText('Level: medium').waitFor()

  const seed = await cyd.contribute({ domain: 'zig', content: 'No macros.' })
  await cyd.query({ domain: 'zig', query: 'comptime' })
  await cyd.reflect({ strong: [MARKUP] })
  await dashboard.visit(page, 'Tasks')
  const column = (name) => page.getByRole('region', { name })
  await column('Open').getByText('Fill a gap').waitFor()
  await page.getByText(MARKUP).waitFor()
  const task = await bob.claimTask()
  await column('Claimed').getByText('With Bob').waitFor()
  await bob.contribute({ domain: 'zig', content: 'It runs while compiling.', taskId: task.id })
  await column('In review').getByText('Done by Bob').waitFor()
  await assertAccessible(page, 'Tasks')
  await column('In review').getByRole('button').click()
  await button('It is right').click()
  await dialog.getByRole('list', { name: 'Votes' }).waitFor()
  await button('Close').click()
  await column('In review').getByText('None').waitFor()

  await bob.contribute({ domain: 'js', content: 'One too many.' })
  await dashboard.visit(page, 'Reputation')
  await page.getByText('ln(1 + 1 verified)').waitFor()
  await page.getByRole('list', { name: 'Anomalies' }).getByText('Flood of lessons').waitFor()
  await cyd.quarantine(bob.operatorId, { reason: MARKUP })
  await page.getByText('1 vote on quarantine').waitFor()
  await assertAccessible(page, 'Reputation')
  await button('Quarantine Bob').click()
  await dialog.getByText(MARKUP).waitFor()
  assert.equal(await page.locator('main b').count(), 0)
  await button('Vote to quarantine').click()
  await dialog.getByText('The vote has passed.').waitFor()
  await button('Close').click()
  await button('Reinstate Bob').waitFor()
  await cyd.retract(seed.id)
  await dashboard.visit(page, 'Knowledge')
  await page.getByText('No lessons yet').waitFor()
})
