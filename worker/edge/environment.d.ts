/** Wrangler compiles the wasm at deployment, since a Worker may not compile any. */
declare module '*/core.wasm' {
  const module: WebAssembly.Module
  export default module
}

/** The dashboard's files, listed when this is bundled. */
declare const SITE_FILES: string[]
