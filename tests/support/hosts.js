// Two hosts on one machine: network namespaces of the test's own, joined by a cable that it can pull.

import assert from 'node:assert/strict'
import { firstLine, World } from './world.js'

const HOLD = ['sh', '-c', 'echo ready; exec cat']

/** Each is a world whose processes run in its namespace. Where none can be made, the test is skipped. */
export async function twoHosts(world, t) {
  if ((await world.run('sh', ['-c', 'unshare -rn ip link add west type veth peer name east'])).code !== 0) {
    assert.notEqual(process.env.CI, 'true', 'network namespaces cannot be made here')
    return t.skip('it needs unshare, ip and network namespaces')
  }
  const host = async (parent, flags, ip) => {
    const holder = parent.spawn('unshare', [flags, ...HOLD])
    await firstLine(holder)
    const inside = Object.assign(new World(), { ip, pid: holder.pid })
    inside.prefix = ['nsenter', '--target', `${holder.pid}`, '--user', '--net', '--preserve-credentials']
    world.defer(() => inside.end())
    return inside
  }
  const west = await host(world, '-rn', '10.9.0.1')
  const east = await host(west, '-n', '10.9.0.2')
  const ip = async (side, command) => assert.equal((await side.run('ip', command.split(' '))).stderr, '')
  await ip(west, `link add cable type veth peer name cable netns ${east.pid}`)
  for (const side of [west, east]) {
    for (const command of ['link set lo up', `address add ${side.ip}/24 dev cable`, 'link set cable up']) {
      await ip(side, command)
    }
  }
  return { west, east, setCable: (state) => ip(west, `link set cable ${state}`) }
}
