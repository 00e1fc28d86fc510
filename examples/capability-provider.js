// Lets the members of the mesh call a function, until Ctrl-C.
//
//   node examples/capability-provider.js

import { Mesh } from 'nocturne-mesh'

const mesh = await Mesh.open()
process.once('SIGINT', () => mesh.close())

await mesh.registerCapability({
  name: 'word-count',
  description: 'Counts the words in a text.',
  // Input that does not fit is refused before the handler runs.
  inputSchema: { type: 'object', properties: { text: { type: 'string' } }, required: ['text'] },
  handler({ text }, { peerId }) {
    console.log(`Called by ${peerId}`)
    return { words: text.match(/\S+/g)?.length ?? 0 }
  },
})
console.log('Providing word-count. Stop with Ctrl-C.')
