// Loads the Rust core, which is compiled to wasm. What it exports is defined in `crates/wasm/src`.

import { readFileSync } from 'node:fs'
import { type core, instantiate } from '#wasm/core.js'

let compiled: WebAssembly.Module | undefined
let withoutNode: typeof core | undefined

/** Returns a new instance of the core, with a memory of its own. The module is compiled once for the process. */
export function loadCore(): typeof core {
  compiled ??= new WebAssembly.Module(readFileSync(new URL('../../../wasm/core.wasm', import.meta.url)))
  return instantiate(compiled)
}

/** Returns the core's functions for reading what a user gives. They need no node, so they share one instance. */
export function inputRules(): Pick<
  typeof core,
  'expandPath' | 'gitIgnoreAdditions' | 'guessEncoding' | 'parseDuration'
> {
  withoutNode ??= loadCore()
  return withoutNode
}
