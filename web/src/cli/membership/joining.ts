// What `join` and `enroll` do around the request: they choose the name that is signed into the mesh, and say who will
// read what the agent writes.

import type { Command } from 'commander'
import type { Status } from '../../api.generated.js'
import { defaultLabel, namesThisMachine } from '../../hosts/node/label.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'
import { type GlobalOptions, withMesh } from '../context.js'
import { prompt } from '../prompt.js'
import { printNotice } from '../terminal.js'
import { describeStatus } from './describe.js'

export function joinWith(tickets: string[], command: Command): Promise<void> {
  const { label, json } = command.optsWithGlobals<GlobalOptions>()
  return withMesh(command, async (mesh, print) => {
    if (label === undefined) await chooseLabel(mesh, { mayAsk: process.stdin.isTTY })
    const status = await mesh.join(tickets)
    const readers = await describeReaders(mesh, status)
    print(status, () => `${describeStatus(status)}\n\n${readers}`)
    if (json) printNotice(readers)
  })
}

/**
 * Gives a name to an agent that is about to become a member, unless its user has chosen one. A home from an earlier release
 * has the machine's name in its default, which is never signed into a mesh.
 */
export async function chooseLabel(mesh: Mesh, { mayAsk }: { mayAsk: boolean }): Promise<void> {
  const { member, label } = await mesh.status()
  const login = defaultLabel()
  const isDefault = label === login || namesThisMachine(label)
  if (member || !isDefault) return
  const answer = mayAsk ? await askForName(login) : ''
  await mesh.setLabel(answer || login)
}

async function askForName(fallback: string): Promise<string> {
  const name = await prompt(`Your name, as other members will see it [${fallback}]: `)
  if (name !== undefined) return name
  throw new MeshError('INVALID_REQUEST', 'no name was given, so nothing was joined; give one with --label')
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
