import { readFile } from 'node:fs/promises'
import { type core, instantiate } from '#wasm/core.js'

let compiled: Promise<WebAssembly.Module> | undefined

/** The core is compiled once for the process. Each node gets an instance, and so a memory, of its own. */
export async function loadCore(): Promise<typeof core> {
  compiled ??= readFile(new URL('../../../wasm/core.wasm', import.meta.url)).then(WebAssembly.compile)
  return instantiate(await compiled)
}
