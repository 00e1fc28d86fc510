// The bundles for browsers, the edge and the MCP server, chosen with `--mode`. They are made from the SDK as tsc compiled it.

import { createHash } from 'node:crypto'
import { appendFileSync, readdirSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join, relative, resolve } from 'node:path'
import { brotliCompressSync, gzipSync } from 'node:zlib'
import { defineConfig, type Plugin, type UserConfig } from 'vite'
import { pack } from './worker/browser/packing.js'

const SITE = 'build/www'
const MCP = 'build/web/mcp'

function listSiteFiles(): string[] {
  const entries = readdirSync(SITE, { recursive: true, withFileTypes: true }).filter((entry) => entry.isFile())
  return entries.map((entry) => relative(SITE, join(entry.parentPath, entry.name)).replaceAll('\\', '/')).sort()
}

/** Rearranges the wasm so that it compresses better. The worker unpacks it again. */
const packWasm: Plugin = {
  name: 'pack-wasm',
  generateBundle(_, bundle) {
    for (const file of Object.values(bundle)) {
      if (file.type === 'asset' && file.fileName.endsWith('.wasm')) file.source = pack(Buffer.from(file.source))
    }
  },
}

/** Bundles one module. Its name stays the same from version to version, while its wasm is named by a hash. */
function selfContainedModule(outDir: string, name: string, entry: string, assets = ''): UserConfig {
  const output = { entryFileNames: '[name].js', assetFileNames: `${assets}nocturne-[hash][extname]` }
  const rolldownOptions = { input: { [name]: entry }, output, preserveEntrySignatures: 'strict' as const }
  const build = { outDir, emptyOutDir: false, modulePreload: false, rolldownOptions }
  return { base: './', publicDir: false, plugins: [packWasm], build }
}

function dashboardWorker(): UserConfig {
  const files = listSiteFiles()
  const hash = files.reduce((hash, file) => hash.update(readFileSync(join(SITE, file))), createHash('sha256'))
  const compress: Plugin = {
    name: 'compress',
    closeBundle() {
      for (const path of listSiteFiles().map((file) => join(SITE, file))) {
        writeFileSync(`${path}.br`, brotliCompressSync(readFileSync(path)))
        writeFileSync(`${path}.gz`, gzipSync(readFileSync(path), { level: 9 }))
      }
    },
  }
  return {
    ...selfContainedModule(SITE, 'service-worker', 'worker/browser/dashboard.ts', 'assets/'),
    define: { APP_FILES: JSON.stringify(files), APP_HASH: JSON.stringify(hash.digest('hex').slice(0, 16)) },
    plugins: [packWasm, compress],
  }
}

/** Bundles the edge relay. It is not minified, since it goes into the user's own project, with the wasm beside it. */
function edge(): UserConfig {
  const wasmBeside: Plugin = {
    name: 'wasm-beside',
    enforce: 'pre',
    resolveId: (id) => (id.endsWith('/core.wasm') ? { id: './core.wasm', external: true } : null),
  }
  const lib = { entry: 'worker/edge/relay.ts', formats: ['es' as const], fileName: 'relay' }
  const rolldownOptions = { external: ['cloudflare:workers'], makeAbsoluteExternalsRelative: false }
  return {
    publicDir: false,
    define: { SITE_FILES: JSON.stringify(listSiteFiles()) },
    plugins: [wasmBeside],
    build: { outDir: 'build/edge', minify: false, target: 'es2024', lib, rolldownOptions },
  }
}

/** Replaces the MCP server's modules by one bundle, since Node would spend most of a start on its libraries' files. */
function mcp(): UserConfig {
  const external = (id: string, importer = '') => id.startsWith('../') && resolve(dirname(importer)) === resolve(MCP)
  const rolldownOptions = { external, makeAbsoluteExternalsRelative: false, output: { comments: false } }
  return {
    publicDir: false,
    // For Node the MCP library brings a large schema validator, which these tools never call.
    ssr: { noExternal: true, resolve: { conditions: ['browser'] } },
    build: { ssr: `${MCP}/server.js`, outDir: MCP, emptyOutDir: true, target: 'node20', rolldownOptions },
  }
}

/** Lists the npm packages in each bundle, for the third-party notices that `cargo xtask` writes. */
const listPackages: Plugin = {
  name: 'list-packages',
  generateBundle(_, bundle) {
    const modules = Object.values(bundle).flatMap((file) => (file.type === 'chunk' ? file.moduleIds : []))
    const folders = modules.flatMap((id) => id.match(/^[^\0]*node_modules[/\\](?:@[^/\\]+[/\\])?[^/\\]+/) ?? [])
    appendFileSync('build/bundled-packages.txt', [...new Set(folders)].map((folder) => `${folder}\n`).join(''))
  },
}

const BUNDLES: Record<string, () => UserConfig> = {
  sdk: () => selfContainedModule('build/browser', 'nocturne-mesh', 'build/web/index.js'),
  worker: () => selfContainedModule('build/browser', 'nocturne-worker', 'worker/browser/service-worker.ts'),
  dashboard: () => ({
    root: 'www',
    base: './',
    build: { outDir: `../${SITE}`, emptyOutDir: true, assetsInlineLimit: 0, modulePreload: false },
  }),
  'dashboard-worker': dashboardWorker,
  edge,
  mcp,
}

export default defineConfig(({ mode }) => {
  const bundle = BUNDLES[mode]
  if (!bundle) throw new Error(`--mode must be one of ${Object.keys(BUNDLES).join(', ')}`)
  const { plugins = [], ...config } = bundle()
  return { logLevel: 'warn', ...config, plugins: [...plugins, listPackages] }
})
