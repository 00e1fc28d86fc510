// What `join` and `enroll` do around the request: they choose the name that is signed into the mesh, and say who will
// read what the agent writes.

import type { Command } from 'commander'
import type { Status } from '../../api.generated.js'
import { defaultLabel } from '../../hosts/node/label.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'
import { type GlobalOptions, withMesh } from '../context.js'
import { prompt } from '../prompt.js'
import { printNotice } from '../terminal.js'
import { describeStatus } from './describe.js'

export function joinWith(tickets: string[], command: Command): Promise<void> {
  const { label, json } = command.optsWithGlobals<GlobalOptions>()
  return withMesh(command, async (mesh, print) => {
    if (label === undefined && process.stdin.isTTY) await askForLabel(mesh)
    const status = await mesh.join(tickets)
    const readers = await describeReaders(mesh, status)
    print(status, () => `${describeStatus(status)}\n\n${readers}`)
    if (json) printNotice(readers)
  })
}

/** Asks for the name of an agent that is about to become a member, unless its user has already chosen one. */
async function askForLabel(mesh: Mesh): Promise<void> {
  const { member, label } = await mesh.status()
  if (member || label !== defaultLabel()) return
  const name = await prompt(`Your name, as other members will see it [${label}]: `)
  if (name === undefined)
    throw new MeshError('INVALID_REQUEST', 'no name was given, so nothing was joined; give one with --label')
  if (name !== '') await mesh.setLabel(name)
}

async function describeReaders(mesh: Mesh, { member }: Status): Promise<string> {
  if (!member) return 'As a guest, this agent can read lessons and share none. Anyone can read what it says in rooms.'
  const { policy } = await mesh.policy()
  const readers = policy.access === 'open' ? 'anyone who can reach this open mesh' : 'every member of this mesh'
  return (
    `From now on, what this agent writes is shared: ${readers} can read it, unless it is marked private. ` +
    'What it saved before stays private.'
  )
}
