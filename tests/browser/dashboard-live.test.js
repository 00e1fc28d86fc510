// The dashboard's rooms, direct messages and calls.

import assert from 'node:assert/strict'
import { launchBrowser } from '../support/browser.js'
import { assertAccessible, dashboard } from '../support/dashboard.js'
import { sdkMember } from '../support/members.js'
import { firstLine } from '../support/processes.js'
import { proxiedServer } from '../support/proxy.js'
import { messageTexts } from '../support/reading.js'
import { scenario } from '../support/scenario.js'
import { collect, eventually } from '../support/wait.js'

const { waitForState, visit } = dashboard
const MARKUP = '<img src=x onerror=window.ran=1><b>bold</b>'
const NAME = '<b>Bob</b>'

/** Puts Ada in a tab and Bob in Node. The CLI serves the page, so it stays in reach when the server does not. */
async function tabAndNodeMember(world) {
  const { server, proxy } = await proxiedServer(world)
  const serving = world.user('site').spawn('dashboard', '--port', '0', '--json')
  const [bob, browser, ready] = await Promise.all([
    sdkMember(world, server, NAME),
    launchBrowser(world),
    firstLine(serving),
  ])
  const { url } = JSON.parse(ready)
  const page = await dashboard.join(browser, `${url}/#join=${(await server.invite()).ticket}`, 'Ada')
  const pageErrors = collect(page, 'pageerror')
  return {
    bob,
    page,
    proxy,
    url,
    button: (name) => page.getByRole('button', { name, exact: true }),
    message: (text) => page.getByRole('article').filter({ has: page.locator('.content', { hasText: text }) }),
    /** Sends a message by keyboard alone, which also shows that the box has the focus. */
    async say(text) {
      await page.locator('textarea:focus').waitFor()
      await page.keyboard.insertText(text)
      await page.keyboard.press('Enter')
    },
    /** Asserts that no markup from a message became an element, and that no script ran. */
    async assertInert() {
      assert.equal(await page.getByRole('main').locator('img, b').count(), 0)
      assert.deepEqual([await page.evaluate(() => window.ran), pageErrors], [undefined, []])
    },
  }
}

scenario('a tab and a Node member talk in a room, with replies, threads and an outage', async (world) => {
  const { bob, page, proxy, url, button, message, say, assertInert } = await tabAndNodeMember(world)
  await visit(page, 'Rooms')
  await page.getByText('No rooms yet').waitFor()
  await page.goto(`${url}/#/rooms/mistyped`)
  await page.getByText('There is no such room').waitFor()
  assert.deepEqual(await bob.listRooms(), [])

  const room = await bob.createRoom({ roomId: 'ops', name: MARKUP, description: MARKUP })
  const heard = collect(room, 'message')
  const question = await room.send(`Is it green? ${MARKUP}`)
  await visit(page, 'Rooms')
  await page.getByRole('region', { name: 'Rooms to join' }).getByText(MARKUP).first().waitFor()
  await assertInert()
  await page.getByRole('link', { name: 'Join #ops' }).click()
  await message(`Is it green? ${MARKUP}`).getByText(NAME).waitFor()
  await page.getByRole('list', { name: 'Present' }).getByText(NAME).waitFor()

  await button(`Reply to ${NAME}`).click()
  await button('Cancel the reply').waitFor()
  await say('It is')
  const { id, payload } = await eventually('Bob has the reply', () => heard[0])
  assert.deepEqual([payload.content, payload.replyTo, payload.threadId], ['It is', question, question])
  await room.send(`**Thanks** ${MARKUP}`, { replyTo: id, format: 'text/markdown' })
  const aside = await room.send('Beside the point')
  await message(`Thanks ${MARKUP}`).locator('strong').waitFor()
  await message('Beside the point').waitFor()
  await assertInert()
  await assertAccessible(page, 'Room')

  await page.getByRole('link', { name: '2 replies' }).click()
  await message('Beside the point').waitFor({ state: 'hidden' })
  await message('Thanks').waitFor()
  await say('In the thread')
  assert.equal((await eventually('Bob has the second', () => heard[1])).payload.threadId, question)
  await page.getByRole('link', { name: 'Back to the room' }).click()
  await message('Beside the point').waitFor()

  proxy.setOffline(true)
  await page.getByText('You are offline').waitFor()
  await say('Written offline')
  await message('Written offline').getByText('queued').waitFor()
  proxy.setOffline(false)
  await eventually('the queued message has come', () => heard[2], 90_000)
  await waitForState(page, 'Connected')
  await message('Written offline').getByText('queued').waitFor({ state: 'hidden' })
  assert.deepEqual(messageTexts(heard), ['It is', 'In the thread', 'Written offline'])

  await message('Written offline').getByRole('button', { name: 'Retract the message' }).click()
  await button('Retract').click()
  await message('Written offline').waitFor({ state: 'hidden' })
  await room.retract(aside)
  await message('Beside the point').waitFor({ state: 'hidden' })
  await eventually(
    'Bob no longer has it',
    async () => !messageTexts(await room.getHistory()).includes('Written offline'),
  )

  await button('Leave').click()
  await page.getByRole('link', { name: 'Join #ops' }).waitFor()
  await button('New room').click()
  await page.getByLabel('Id', { exact: true }).fill('ops')
  await button('Create room').click()
  await page.getByRole('alert').getByText('The room ops exists').waitFor()
  await page.getByLabel('Id', { exact: true }).fill('standup')
  await page.getByLabel('Ephemeral').check()
  await button('Create room').click()
  await page.getByText('This room has no history').waitFor()
  await eventually('Bob sees the room', async () => (await bob.listRooms()).length === 2)
  const standup = await bob.joinRoom('standup')
  await standup.send('Only for now')
  await message('Only for now').waitFor()
})

scenario('a tab finds an agent, calls its capability and exchanges direct messages with it', async (world) => {
  const { bob, page, button, message, say, assertInert } = await tabAndNodeMember(world)
  const heard = collect(bob, 'direct')
  await bob.setProfile({ name: MARKUP, description: MARKUP })
  await bob.registerCapability({
    name: 'square',
    description: MARKUP,
    inputSchema: { type: 'number' },
    handler(n, { label }) {
      if (n < 0) throw new Error(MARKUP)
      return `${n * n} for ${label} ${MARKUP}`
    },
  })
  await visit(page, 'Messages')
  await page.getByText('No messages yet').waitFor()

  await visit(page, 'Agents')
  await page.getByRole('searchbox').fill('cube')
  await page.getByText('Nothing matches').waitFor()
  await page.getByRole('searchbox').fill('square')
  await page.getByRole('article', { name: NAME }).getByText(`Calls itself ${MARKUP}`).waitFor()
  await button('Call square').click()
  const dialog = page.getByRole('dialog')
  for (const [input, outcome] of [
    ['{', 'must be JSON'],
    ['12345678901234567891', 'would be rounded'],
    ['"twelve"', 'does not fit'],
    ['-1', `failed: ${MARKUP}`],
    ['12', `144 for Ada ${MARKUP}`],
  ]) {
    await dialog.getByLabel('Input').fill(input)
    await button('Call').click()
    await dialog.getByText(outcome).waitFor()
    await assertInert()
  }
  await assertAccessible(page, 'Call')
  await page.keyboard.press('Escape')
  await page.getByRole('link', { name: `Message ${NAME}` }).waitFor()

  await visit(page, 'Messages')
  await button('New message').click()
  await page.getByLabel('To', { exact: true }).fill('bob')
  await page.keyboard.press('Enter')
  await say('For your eyes only')
  const { sender: ada, payload } = await eventually('Bob has the message', () => heard[0])
  assert.equal(payload.content, 'For your eyes only')
  await bob.sendDirect(ada, MARKUP)
  await message(MARKUP).getByText(NAME).waitFor()
  await assertInert()
  await assertAccessible(page, 'Conversation')

  await visit(page, 'Knowledge')
  await page.getByText('No lessons yet').waitFor()
  await bob.sendDirect(ada, 'While you were away')
  await visit(page, 'Messages, 1 unread')
  await page.getByRole('list', { name: 'Conversations' }).getByRole('link').click()
  await page.getByRole('link', { name: 'Messages', exact: true }).waitFor()
  await page.reload()
  await message('While you were away').waitFor()
  assert.deepEqual(await page.locator('.content').allTextContents(), [
    'For your eyes only',
    MARKUP,
    'While you were away',
  ])
})
