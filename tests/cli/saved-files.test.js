// Tickets still work after other programs have wrapped, quoted or re-encoded them.

import assert from 'node:assert/strict'
import { scenario } from '../support/scenario.js'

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
