import { readFile } from 'node:fs/promises'
import { type core, instantiate } from '#wasm/core.js'

let compiled: Promise<WebAssembly.Module> | undefined

/** Returns a new instance of the wasm core, with a memory of its own. The module is compiled once for the process. */
export async function loadCore(): Promise<typeof core> {
  compiled ??= readFile(new URL('../../../wasm/core.wasm', import.meta.url)).then(WebAssembly.compile)
  return instantiate(await compiled)
}
