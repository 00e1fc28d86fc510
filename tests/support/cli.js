// Runs `nocturne-mesh` as one person does, always on the same home.

import assert from 'node:assert/strict'
import { jsonOf, terminalArguments } from './processes.js'
import { bin } from './product.js'

/** Tests get one from `world.user(name)`. */
export function cliUser(world, home) {
  const run = (args, options) => world.run(bin, ['--home', home, ...args], options)
  return {
    home,
    /** Runs a command to its end, and returns `{ code, stdout, stderr }`. */
    run,
    /** Like `run`, with a terminal, so stdout also has what went to stderr. */
    runOnTerminal: (args, options) => world.run('script', terminalArguments(bin, '--home', home, ...args), options),
    /** Starts a command and returns its process. */
    spawn: (...args) => world.spawn(bin, ['--home', home, ...args]),
    /** Runs a command that must succeed, and returns its `--json` output. */
    json: async (...args) => jsonOf(await run(['--json', ...args])),
    /** Runs a command that must fail and print nothing on stdout, and returns its stderr. */
    async refusal(...args) {
      const { code, stdout, stderr } = await run(args)
      assert.deepEqual({ code, stdout }, { code: 1, stdout: '' }, stderr)
      return stderr
    },
  }
}
