// hyperdht in its testnet set-up, which stays on loopback. Any other contacts public hosts.

import createTestnet from 'hyperdht/testnet.js'

let node

/** Resolves to the addresses that a client starts from. */
export async function serve(count) {
  // The first only bootstraps the others, and is sent no copy.
  return (await createTestnet(1 + count)).bootstrap
}

export async function connect(bootstrap) {
  node = (await createTestnet(0)).createNode({ bootstrap })
  await node.fullyBootstrapped()
}

/** Resolves to the number of copies that were sent. */
export async function put(notes) {
  let copies = 0
  for (const { content } of notes) copies += (await node.immutablePut(Buffer.from(content))).closestNodes.length
  return copies
}
