// What every command works with: the global options, an open mesh, and a way to print.

import type { Command } from 'commander'
import { Mesh } from '../mesh.js'
import type { OpenOptions } from '../options.js'
import { printJson, printText } from './terminal.js'

export interface Globals extends OpenOptions {
  json?: boolean
}

export type Print = <Value>(value: Value, describe: (value: Value) => string) => void

/** Opens the mesh for the length of the work. `print` shows a value as JSON or for people, as the user asked. */
export async function withMesh(command: Command, work: (mesh: Mesh, print: Print) => Promise<void>): Promise<void> {
  const options = command.optsWithGlobals<Globals>()
  const mesh = await Mesh.open(options)
  try {
    await work(mesh, (value, describe) => (options.json ? printJson(value) : printText(describe(value))))
  } finally {
    await mesh.close()
  }
}

/** Resolves at Ctrl-C or SIGTERM. A second signal ends the process the hard way. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => process.once('SIGINT', resolve).once('SIGTERM', resolve))
}
