// What 10,000 operators cost a server, as a ratio to a server with 10, in one run. Run `cargo xtask dist` first.

import { randomBytes } from 'node:crypto'
import { World } from '../tests/support/world.js'
import { median } from './support/median.js'

const world = new World()

async function measure(operators) {
  const name = `server${operators}`
  const server = await world.server({ name, args: ['--set', 'max_agents=100'] })
  const founder = await world.open(name)
  for (let n = 1; n < operators; n++) await founder.endorse(randomBytes(64).toString('hex'))
  const [ada, { ticket }] = [await world.open(`ada${operators}`), await founder.invite()]
  const joining = await median(1, async () => {
    await ada.join(ticket)
    while ((await ada.status()).peers === 0);
  })
  return {
    "A member's write": await median(200, (n) => ada.contribute({ domain: 'ops', content: `Lesson ${n}` })),
    "A member's search": await median(200, () => ada.query({ query: 'lesson' })),
    'A new certificate': await median(21, () => founder.provision()),
    'A rotation, which rebuilds the roster': await median(5, () => founder.rotateKey()),
    'Joining from Node': joining,
    'Starting the server': await median(1, async () => {
      await founder.close()
      await server.stop('SIGTERM')
      await server.restart()
    }),
  }
}

try {
  const [few, many] = [await measure(10), await measure(10_000)]
  for (const [what, time] of Object.entries(many)) {
    console.log(
      `${what}: ${few[what].toFixed(1)} ms with 10, ${time.toFixed(1)} ms with 10,000 (${(time / few[what]).toFixed(1)})`,
    )
  }
} finally {
  await world.end()
}
