// Tickets and lists of servers still work after other programs have wrapped, quoted or re-encoded them.

import assert from 'node:assert/strict'
import { scenario } from '../support/scenario.js'
import { waitForMetric } from '../support/wait.js'

const quotedInChat = (text) => text.replace(/.{1,60}/g, '> $&\r\n')
const savedByNotepad = (text) => Buffer.from(`\ufeff${text}`, 'utf16le')

scenario('a ticket and an endorsement work as a chat quotes them and as Notepad saves them', async (world) => {
  const server = await world.server()
  world.file('mon invité.txt', savedByNotepad(quotedInChat((await server.invite()).link)))
  assert.equal((await world.user('Ada').json('join', '~/mon invité.txt')).meshId, server.meshId)

  const bob = world.user('Bob')
  const { operatorKey } = await bob.json('status')
  const { stdout } = await server.run(['endorse', '--operator', operatorKey])
  const pasted = `Here it is:\n${quotedInChat(stdout.match(/nocturne[a-z2-7]{16,}/)[0])}.`
  assert.equal((await bob.json('enroll', '--endorsements', pasted)).meshId, server.meshId)
})

scenario('both programs read a bootstrap.json that Notepad has saved', async (world) => {
  const ada = world.user('Ada')
  await ada.json('init')
  // These tickets name no address, so only the file can lead to the first server.
  const firstTicket = await ada.json('provision')
  const secondTicket = await ada.json('provision')
  const first = await world.server({ args: ['--join', firstTicket.ticket] })
  const files = { 'bootstrap.json': savedByNotepad(JSON.stringify([first.url])) }

  world.makeFolder('Ada', files)
  assert.equal((await ada.json('status')).peers, 1)
  world.makeFolder('second', files)
  const second = await world.server({ name: 'second', args: ['--join', secondTicket.ticket] })
  await waitForMetric(second, 'servers', 1)
})
