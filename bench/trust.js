// Measures what 10,000 operators cost a server, as ratios to a server with 10.
//
// Run `cargo xtask dist` first.

import { randomBytes } from 'node:crypto'
import { World } from '../tests/support/world.js'
import { medianTime, timeOf } from './support/timing.js'

const world = new World()

async function measure(operators) {
  const name = `server${operators}`
  const server = await world.server({ name, args: ['--set', 'max_agents=100'] })
  const founder = await world.open(name)
  for (let n = 1; n < operators; n++) await founder.endorse(randomBytes(64).toString('hex'))
  const ada = await world.open(`ada${operators}`)
  const { ticket } = await founder.invite()
  const joining = await timeOf(async () => {
    await ada.join(ticket)
    while ((await ada.status()).peers === 0);
  })
  return {
    "A member's write": await medianTime(200, (n) => ada.contribute({ domain: 'ops', content: `Lesson ${n}` })),
    "A member's search": await medianTime(200, () => ada.query({ query: 'lesson' })),
    'A new certificate': await medianTime(21, () => founder.provision()),
    'A rotation, which rebuilds the roster': await medianTime(5, () => founder.rotateKey()),
    'Joining from Node': joining,
    'Starting the server': await timeOf(async () => {
      await founder.close()
      await server.stop('SIGTERM')
      await server.restart()
    }),
  }
}

try {
  const few = await measure(10)
  const many = await measure(10_000)
  for (const [what, time] of Object.entries(many)) {
    console.log(
      `${what}: ${few[what].toFixed(1)} ms with 10, ${time.toFixed(1)} ms with 10,000 (${(time / few[what]).toFixed(1)})`,
    )
  }
} finally {
  await world.end()
}
