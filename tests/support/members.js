// Members whose node keeps running. An inviter is anything with `invite()`: a server, or another member's mesh.

import { sdkUrl } from './product.js'
import { plainSite } from './sites.js'

/** Joins from this process, and returns the mesh with its `peerId` and `operatorId`. */
export async function sdkMember(world, inviter, label, options) {
  const mesh = await world.open(label, { label, ...options })
  const { ticket } = await inviter.invite()
  const { peerId, operatorId } = await mesh.join(ticket)
  return Object.assign(mesh, { peerId, operatorId })
}

export function sdkMembers(world, inviter, ...labels) {
  return Promise.all(labels.map((label) => sdkMember(world, inviter, label)))
}

/** Returns a member's CLI with its `mesh`. The commands attach to that node, which spares each the start of its own. */
export async function cliMember(world, inviter, label, options) {
  const mesh = await sdkMember(world, inviter, label, options)
  return { ...world.user(label), mesh, peerId: mesh.peerId }
}

/**
 * Joins from a new tab, which has `mesh` as a global. Each tab has an origin of its own, so it is a node of its own.
 */
export async function browserMember(world, browser, inviter, label) {
  const page = await browser.open(await plainSite(world, label))
  const { ticket } = await inviter.invite()
  const { peerId } = await page.evaluate(
    async ({ label, ticket }) => {
      window.mesh = await Mesh.open({ label })
      return mesh.join(ticket)
    },
    { label, ticket },
  )
  return Object.assign(page, { peerId })
}

/**
 * Runs `body(mesh, ...args)` on a home in a process of its own. It is sent as text, so it can use nothing around it.
 */
export function spawnWithMesh(world, name, body, ...args) {
  const script = `
    import { Mesh } from '${sdkUrl}'
    await (${body})(await Mesh.open({ home: ${JSON.stringify(world.path(name))} }), ...${JSON.stringify(args)})`
  return world.spawn(process.execPath, ['--expose-gc', '--input-type=module', '--eval', script])
}

/** Registers the capability `hang`, which never answers. Each call adds its abort signal to the returned array. */
export async function provideHang(mesh) {
  const signals = []
  await mesh.registerCapability({ name: 'hang', handler: (_, { signal }) => new Promise(() => signals.push(signal)) })
  return signals
}
