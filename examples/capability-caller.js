// Finds an agent that counts words, and calls it.
//
//   node examples/capability-caller.js how many words are these

import { Mesh } from 'nocturne-mesh'

const mesh = await Mesh.open()
try {
  const [provider] = await mesh.findAgentsByCapability('word-count')
  if (!provider) throw new Error('Nobody provides word-count. Start capability-provider.js first.')
  const input = { text: process.argv.slice(2).join(' ') }
  console.log(await mesh.invokeCapability(provider.peerId, 'word-count', input, { timeoutMs: 10_000 }))
} catch (error) {
  console.error(error.message)
  process.exitCode = 1
} finally {
  await mesh.close()
}
