// What the tests of rooms, messages and calls share.

import { eventually } from './world.js'

/** A member whose node runs in the test. Commands on its home attach to that, which spares each the start of a node. */
export async function onlineMember(world, server, label, home = label) {
  const mesh = await world.open(home, { label })
  const { peerId } = await mesh.join((await server.invite()).ticket)
  return { ...world.user(home), mesh, peerId }
}

/** Gathers a running process's stdout in `output`. */
export function watched(child) {
  child.output = ''
  child.stdout.setEncoding('utf8').on('data', (chunk) => {
    child.output += chunk
  })
  child.prints = (pattern) =>
    eventually(`it prints ${pattern}`, () => pattern.test(child.output + child.log)).catch((error) => {
      throw new Error(`${error.message}:\n${child.output}${child.log}`)
    })
  return child
}

/** Registers `hang`, which never answers, and returns the signals of its calls. */
export async function provideHang(mesh) {
  const signals = []
  await mesh.registerCapability({ name: 'hang', handler: (_, { signal }) => new Promise(() => signals.push(signal)) })
  return signals
}
