/** Wrangler compiles it at deployment, since a Worker may not. */
declare module '*/core.wasm' {
  const module: WebAssembly.Module
  export default module
}

/** The dashboard's files, listed when this is bundled. */
declare const SITE_FILES: string[]
