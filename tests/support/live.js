// Members for tests of what is live: in this process, in a tab, and in a process that can be killed.

import { join } from 'node:path'
import { pathToFileURL } from 'node:url'
import { project } from './product.js'
import { plainSite } from './sites.js'
import { eventually } from './world.js'

export const contents = (messages) => messages.map((message) => message.payload.content)

export async function member(world, inviter, label, options) {
  const mesh = await world.open(label, { label, ...options })
  const { peerId, operatorId } = await mesh.join((await inviter.invite()).ticket)
  return Object.assign(mesh, { peerId, operatorId })
}

/** The CLI on a member's home. Its commands attach to `mesh`, which spares each the start of a node. */
export async function cliMember(world, inviter, name, options) {
  const mesh = await member(world, inviter, name, options)
  return { ...world.user(name), mesh, peerId: mesh.peerId }
}

/** On an origin of its own, so it is a node of its own. The page has `mesh` as a global. */
export async function tab(world, browser, inviter, label) {
  const page = await browser.open(await plainSite(world, label))
  const enter = async ([label, ticket]) => {
    window.mesh = await Mesh.open({ label })
    return (await mesh.join(ticket)).peerId
  }
  return Object.assign(page, { peerId: await page.evaluate(enter, [label, (await inviter.invite()).ticket]) })
}

/** Runs a function, which gets the mesh of that home and the other arguments, in a process of its own. */
export function inProcess(world, name, body, ...args) {
  const script = `
    import { Mesh } from '${pathToFileURL(join(project, 'sdk.js'))}'
    await (${body})(await Mesh.open({ home: ${JSON.stringify(world.path(name))} }), ...${JSON.stringify(args)})`
  return world.spawn(process.execPath, ['--expose-gc', '--input-type=module', '--eval', script])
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

export function collect(emitter, event) {
  const heard = []
  emitter.on(event, (detail) => heard.push(detail))
  return heard
}
