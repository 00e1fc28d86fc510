// The programs in examples/, run as a user would run them.

import assert from 'node:assert/strict'
import { randomBytes } from 'node:crypto'
import { cpSync, readdirSync, symlinkSync } from 'node:fs'
import { join } from 'node:path'
import { test } from 'node:test'
import { launchBrowser } from '../support/browser.js'
import { cliMember } from '../support/members.js'
import { captureOutput } from '../support/processes.js'
import { checkout, project } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { serveFolder } from '../support/sites.js'
import { eventually } from '../support/wait.js'

const EXAMPLES = join(checkout, 'examples')

/** Copies the examples into a project that has the package, and returns a function that starts one as a member. */
function copyExamples(world) {
  const folder = world.path('examples')
  cpSync(EXAMPLES, folder, { recursive: true })
  cpSync(join(project, 'package.json'), join(folder, 'package.json'))
  symlinkSync(join(project, 'node_modules'), join(folder, 'node_modules'))
  return ({ home }, script, ...args) =>
    captureOutput(world.spawn(process.execPath, [join(folder, script), ...args], { env: { NOCTURNE_HOME: home } }))
}

test('there is no example but those that are run here', () => {
  assert.deepEqual(readdirSync(EXAMPLES).sort(), [
    'README.md',
    'browser-agent',
    'capability-caller.js',
    'capability-provider.js',
    'chat.js',
    'storage-provider.js',
  ])
})

scenario('the scripts chat, provide and call a capability, and keep a file for another member', async (world) => {
  const start = copyExamples(world)
  const server = await world.server()
  const [ada, bob] = await Promise.all([server.member('Ada'), cliMember(world, server, 'Bob')])

  const room = await bob.mesh.joinRoom('general')
  await room.send('Earlier')
  const chat = start(ada, 'chat.js')
  await chat.prints(/^Bob: Earlier\nYou are in general/)
  await room.send('Now\x1b[2J')
  await chat.prints(/^Bob: Now \[2J$/m)
  chat.stdin.end('postgres://app:hunter2@db\nHello\n')
  assert.equal(await chat.ended, 0, chat.log)
  assert.match(chat.log, /Not sent: .*a password in a URL/)
  const { sender, payload } = (await room.getHistory()).at(-1)
  assert.deepEqual([sender, payload.content], [ada.status.peerId, 'Hello'])

  const early = start(bob, 'capability-caller.js', 'anyone')
  assert.deepEqual([await early.ended, early.log.split('.')[0]], [1, 'Nobody provides word-count'])
  const provider = start(ada, 'capability-provider.js')
  await provider.prints(/Providing/)
  const caller = start(bob, 'capability-caller.js', 'one two', 'three')
  assert.deepEqual([await caller.ended, caller.output], [0, '{ words: 3 }\n'], caller.log)
  await provider.prints(new RegExp(`Called by ${bob.peerId}`))
  assert.equal(await provider.stop('SIGINT'), 0, provider.log)

  const storageProvider = start(ada, 'storage-provider.js', '10MB')
  await storageProvider.prints(/Offering 10000000 bytes/)
  const bytes = randomBytes(300_000)
  const cid = await bob.mesh.store(bytes, { listed: true })
  const attached = await world.open('Ada')
  await eventually('the provider has the file', async () => (await attached.pins()).some((pin) => pin.cid === cid))
  await Promise.all([bob.mesh.close(), server.stop()])
  assert.ok(bytes.equals(await attached.retrieve(cid)))
  await attached.close()
  assert.equal(await storageProvider.stop('SIGINT'), 0, storageProvider.log)
})

scenario('the page joins, chats and answers a call, and comes back after a reload', async (world) => {
  const server = await world.server()
  const [browser, bob] = await Promise.all([launchBrowser(world), cliMember(world, server, 'Bob')])
  const site = world.path('site')
  cpSync(join(EXAMPLES, 'browser-agent'), site, { recursive: true })
  await bob.json('worker', '--out', site)
  const room = await bob.mesh.joinRoom('general')
  const heard = new Promise((resolve) => room.on('message', resolve))

  const page = await browser.open(await serveFolder(world, site))
  await page.getByLabel('Invitation').fill((await server.invite()).link)
  await page.getByRole('button', { name: 'Join' }).click()
  await page.getByText('providing page-title').waitFor()
  await page.getByLabel('Message').fill('From the tab')
  await page.getByRole('button', { name: 'Send' }).click()
  assert.equal((await heard).payload.content, 'From the tab')
  await room.send('<b>From Node</b>')
  await page.getByText('Bob: <b>From Node</b>').waitFor()
  assert.equal(await bob.json('call', 'Browser agent', 'page-title'), 'A browser agent')

  await page.reload()
  await page.getByText('providing page-title').waitFor()
  const lines = await page.getByRole('listitem').allTextContents()
  assert.deepEqual(lines, ['Browser agent: From the tab', 'Bob: <b>From Node</b>'])
})
