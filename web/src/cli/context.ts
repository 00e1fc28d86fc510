// What every command works with: the global options, an open mesh, and a way to print.

import { setFlagsFromString } from 'node:v8'
import type { Command } from 'commander'
import type { Mesh } from '../sdk/mesh.js'
import { OPEN_OPTIONS, type OpenOptions } from '../sdk/options.js'
import { tryToGetModel } from './model/download.js'
import { readAfterQuery } from './model/unread.js'
import { printJson, printNotice, printText } from './terminal.js'

export interface GlobalOptions extends OpenOptions {
  json?: boolean
  tools?: 'all'
}

/** Prints a command's result: as JSON with `--json`, and otherwise as the text that `describe` makes of it. */
export type Print = <Value>(value: Value, describe: (value: Value) => string) => void

export function printer(command: Command): Print {
  return (value, describe) =>
    command.optsWithGlobals<GlobalOptions>().json ? printJson(value) : printText(describe(value))
}

/** Picks the options of `Mesh.open` out of all that a command was given. */
export function openOptions(command: Command): OpenOptions {
  const given = command.optsWithGlobals<GlobalOptions>()
  return Object.fromEntries(Object.entries(given).filter(([name]) => OPEN_OPTIONS.includes(name)))
}

/** Opens the mesh, runs the work and closes it. The SDK is loaded only here, so that help and MCP start sooner. */
export async function withMesh(command: Command, work: (mesh: Mesh, print: Print) => Promise<void>): Promise<void> {
  const { Mesh } = await import('../sdk/mesh.js')
  // Node 20 spends a third of a command's CPU on optimising wasm that has finished running. Later versions wait longer.
  if (process.versions.node.startsWith('20.')) setFlagsFromString('--wasm-tiering-budget=30000000')
  const options = openOptions(command)
  const isQuery = command.name() === 'query' && command.args.length > 0 && !command.opts().keyword
  // Other commands use the model only if they are told to.
  if (!isQuery && !['serve', 'index'].includes(command.name())) options.semantic ??= false
  // The command would end before a download in the background did.
  if (isQuery && options.semantic) await tryToGetModel()
  const mesh = await Mesh.open(options)
  try {
    await work(mesh, printer(command))
    if (isQuery && options.semantic !== false) await readAfterQuery(mesh)
  } finally {
    await mesh.close()
  }
}

/** Resolves at Ctrl-C, Ctrl-Break, SIGTERM or the closing of the terminal. A second signal kills the process. */
export function stopSignal(): Promise<void> {
  return new Promise((resolve) => {
    for (const signal of ['SIGINT', 'SIGBREAK', 'SIGTERM', 'SIGHUP']) process.once(signal, resolve)
  })
}

/** Tells the user if the outbox is stuck. It is for commands whose result does not say whether a server got it. */
export async function noticeIfQueued(mesh: Mesh): Promise<void> {
  const { outbox, problem } = await mesh.status()
  if (outbox > 0 && problem)
    printNotice(`It is queued, to be sent when this node next reaches a server: ${problem.message}`)
}
