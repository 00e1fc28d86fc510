// What every command works with: the global options, an open mesh, and a way to print.

import { setFlagsFromString } from 'node:v8'
import type { Command } from 'commander'
import type { Mesh } from '../sdk/mesh.js'
import { OPEN_OPTIONS, type OpenOptions } from '../sdk/options.js'
import { printJson, printText } from './terminal.js'

export interface Globals extends OpenOptions {
  json?: boolean
  tools?: 'all'
}

export type Print = <Value>(value: Value, describe: (value: Value) => string) => void

/** Shows a value as JSON or for people, as the user asked. */
export function printer(command: Command): Print {
  return (value, describe) => (command.optsWithGlobals<Globals>().json ? printJson(value) : printText(describe(value)))
}

/** Picks the options of `Mesh.open` out of all that a command was given. */
export function openOptions(command: Command): OpenOptions {
  const given = command.optsWithGlobals<Globals>()
  return Object.fromEntries(Object.entries(given).filter(([name]) => OPEN_OPTIONS.includes(name)))
}

/** Opens the mesh for the length of the work. Its code is loaded only now, so that help and the MCP server start sooner. */
export async function withMesh(command: Command, work: (mesh: Mesh, print: Print) => Promise<void>): Promise<void> {
  const { Mesh } = await import('../sdk/mesh.js')
  // Node 20 spends a third of a command's CPU on optimising wasm that has finished running. Later versions wait longer.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--wasm-tiering-budget=30000000')
  const mesh = await Mesh.open(openOptions(command))
  try {
    await work(mesh, printer(command))
  } finally {
    await mesh.close()
  }
}

/** Resolves at Ctrl-C, Ctrl-Break, SIGTERM or the closing of the terminal. A second signal ends the process the hard way. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGBREAK', 'SIGTERM', 'SIGHUP']) process.once(signal, resolve)
  })
}
