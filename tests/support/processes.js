// Reads the output of child processes that `World.spawn` and `World.run` have started.

import assert from 'node:assert/strict'
import { createInterface } from 'node:readline'
import { eventually } from './wait.js'

export async function firstLine(child) {
  for await (const line of createInterface(child.stdout)) return line
  assert.fail(`the process ended without printing a line: ${child.log}`)
}

/** Asserts that a finished command succeeded, and returns its stdout. */
export function outputOf({ code, stdout, stderr }) {
  assert.equal(code, 0, stderr)
  return stdout
}

/** Asserts that a finished command succeeded, and returns the JSON that it printed. */
export function jsonOf(result) {
  return JSON.parse(outputOf(result))
}

/** Gathers a running process's stdout in `child.output`. `child.prints(pattern)` waits for text on either stream. */
export function captureOutput(child) {
  child.output = ''
  child.stdout.setEncoding('utf8').on('data', (chunk) => {
    child.output += chunk
  })
  child.prints = async (pattern) => {
    try {
      await eventually(`the process prints ${pattern}`, () => pattern.test(child.output + child.log))
    } catch (error) {
      throw new Error(`${error.message}:\n${child.output}${child.log}`)
    }
  }
  return child
}

/** The arguments with which util-linux's `script` runs a command with a pseudo-terminal for all three streams. */
export function terminalArguments(...command) {
  const line = command.map((word) => `'${word}'`).join(' ')
  return ['--quiet', '--return', '--command', line, '/dev/null']
}
