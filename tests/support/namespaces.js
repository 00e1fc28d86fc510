// Two machines on one: network namespaces of the test's own, joined by a virtual cable that the test can unplug.

import assert from 'node:assert/strict'
import { firstLine } from './processes.js'
import { World } from './world.js'

/**
 * Returns the worlds `west` and `east`, each with an `ip` and with its processes in its own namespace, and
 * `setCable('up' | 'down')`. Where no namespaces can be made, it skips the test and returns nothing.
 */
export async function twoMachines(world, t) {
  const probe = await world.run('sh', ['-c', 'unshare -rn ip link add west type veth peer name east'])
  if (probe.code !== 0) {
    assert.notEqual(process.env.CI, 'true', 'network namespaces cannot be made here')
    t.skip('it needs unshare, ip and network namespaces')
    return undefined
  }
  // East is made from inside west, so that they share a user namespace and a cable can join them.
  const west = await newMachine(world, '-rn', '10.9.0.1')
  const east = await newMachine(west, '-n', '10.9.0.2')
  await runIp(west, `link add cable type veth peer name cable netns ${east.pid}`)
  for (const machine of [west, east]) {
    await runIp(machine, 'link set lo up')
    await runIp(machine, `address add ${machine.ip}/24 dev cable`)
    await runIp(machine, 'link set cable up')
  }
  return { west, east, setCable: (state) => runIp(west, `link set cable ${state}`) }
}

async function newMachine(parent, unshareFlags, ip) {
  // A namespace lasts as long as a process is in it.
  const idle = parent.spawn('unshare', [unshareFlags, 'sh', '-c', 'echo ready; exec cat'])
  await firstLine(idle)
  const machine = Object.assign(new World(), { ip, pid: idle.pid })
  machine.prefix = ['nsenter', '--target', `${idle.pid}`, '--user', '--net', '--preserve-credentials']
  parent.defer(() => machine.end())
  return machine
}

async function runIp(machine, command) {
  const { stderr } = await machine.run('ip', command.split(' '))
  assert.equal(stderr, '')
}
