// Runs a module of `roles` in a process of its own, so that its CPU and memory can be told from the others'.

import { once } from 'node:events'
import { fileURLToPath } from 'node:url'

const self = fileURLToPath(import.meta.url)

/** Starts the process. `call(name, ...args)` runs one of the module's exports in it. Make one call at a time. */
export async function startActor(world, role) {
  const child = world.spawn(process.execPath, ['--expose-gc', self, role], { stdio: ['pipe', 'pipe', 'pipe', 'ipc'] })
  const reply = async () => {
    const outcome = await Promise.race([once(child, 'message'), child.ended])
    if (!Array.isArray(outcome)) throw new Error(`${role} has ended: ${child.log}`)
    return outcome[0].result
  }
  await reply()
  return {
    pid: child.pid,
    stop: () => child.stop('SIGKILL'),
    call(name, ...args) {
      child.send({ name, args })
      return reply()
    },
  }
}

// This is the child's side.
if (process.argv[1] === self) {
  const role = await import(`./roles/${process.argv[2]}.js`)
  process.on('message', async ({ name, args }) => process.send({ result: await role[name](...args) }))
  process.on('disconnect', () => process.exit())
  process.send({})
}
