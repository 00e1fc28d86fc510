// Keeps listed content that has too few copies, and the history of every room, until Ctrl-C.
//
//   node examples/storage-provider.js [SIZE]
//
// The home remembers the offer. `nocturne-mesh offer --storage 0` takes it back.

import { Mesh } from 'nocturne-mesh'

const mesh = await Mesh.open()
process.once('SIGINT', () => mesh.close())

const { storage, used } = await mesh.offer({ storage: process.argv[2] ?? '500MB' })
console.log(`Offering ${storage} bytes, and holding ${used}. Stop with Ctrl-C.`)
