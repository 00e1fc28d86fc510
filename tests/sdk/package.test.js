// The npm package's contents, licences and types.

import assert from 'node:assert/strict'
import { mkdirSync, readdirSync, readFileSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { checkout, installed, nocturned, tarball } from '../support/product.js'
import { scenario } from '../support/scenario.js'

const manifest = JSON.parse(readFileSync(join(installed, 'package.json'), 'utf8'))

async function assertToolPasses(world, tool, ...args) {
  const { code, stdout, stderr } = await world.run(join(checkout, 'node_modules/.bin', tool), args)
  assert.equal(code, 0, stdout + stderr)
}

scenario('publint and Are The Types Wrong find nothing', async (world) => {
  await assertToolPasses(world, 'publint', 'run', '--strict', tarball)
  await assertToolPasses(world, 'attw', '--profile', 'esm-only', '--no-definitely-typed', tarball)
})

test('the package has what runs, its licences and its README, and no install script', () => {
  const contents = readdirSync(installed).filter((name) => name !== 'node_modules')
  assert.deepEqual(contents.sort(), ['LICENSE-APACHE', 'LICENSE-MIT', 'README.md', 'build', 'package.json'])
  const built = readdirSync(join(installed, 'build'), { recursive: true })
  assert.deepEqual(
    built.filter((name) => /(\.map|(?<!\.d)\.tsx?|\.tsbuildinfo)$/.test(name)),
    [],
  )
  assert.deepEqual(Object.keys(manifest.scripts), ['prepare'])
})

test('both programs come with the notices of the code that is built into them', () => {
  const [ofPackage, ofServer] = [join(installed, 'build'), dirname(nocturned)].map((folder) =>
    readFileSync(join(folder, 'THIRD-PARTY-NOTICES.txt'), 'utf8'),
  )
  for (const notices of [ofPackage, ofServer]) {
    for (const name of ['libp2p-core', 'ed25519-dalek', 'wasm-bindgen', 'preact', 'markdown-it']) {
      const [, number] = notices.match(new RegExp(`^${name} \\d\\S+: \\w.* \\[(\\d+)\\]$`, 'm')) ?? assert.fail(name)
      assert.ok(notices.includes(`\n==== [${number}] ====\n`), name)
    }
    const [list, ...texts] = notices.split(/^==== .* ====$/m)
    assert.doesNotMatch(list, /^\S+ \d\S+: (?!\(?\w)/m, 'a package names no licence')
    assert.equal(new Set(texts).size, texts.length)
  }
  assert.deepEqual(
    [ofPackage, ofServer].map((notices) => /^rusqlite /m.test(notices)),
    [false, true],
  )
})

scenario('both programs have the version of the package', async (world) => {
  assert.equal((await world.user('Ada').run(['--version'])).stdout, `${manifest.version}\n`)
  assert.equal((await world.run(nocturned, ['--version'])).stdout, `nocturned ${manifest.version}\n`)
})

const CONSUMER = `
  import { type Entry, Mesh, MeshError } from 'nocturne-mesh'

  export async function recall(query: string): Promise<Entry[]> {
    const mesh = await Mesh.open({ label: 'Ada' })
    mesh.on('entry', (entry) => entry.author.label)
    // @ts-expect-error: an entry needs a content
    await mesh.contribute({ domain: query })
    // @ts-expect-error: there is no such visibility
    await mesh.contribute({ domain: 'a', content: query, visibility: 'secret' })
    try {
      return (await mesh.query({ query })).results
    } catch (error) {
      if (error instanceof MeshError && error.code === 'UNREACHABLE') return []
      throw error
    }
  }`

const PROJECTS = {
  Node: { module: 'nodenext', lib: ['es2023'], types: ['node'] },
  Vite: { module: 'preserve', lib: ['es2023', 'dom'], types: ['vite/client'] },
  Wrangler: { module: 'preserve', lib: ['es2023'], types: ['@cloudflare/workers-types'] },
}

for (const [name, settings] of Object.entries(PROJECTS)) {
  scenario(`a strict ${name} project compiles against the shipped types`, async (world) => {
    const modules = world.path('node_modules')
    mkdirSync(modules)
    symlinkSync(installed, join(modules, 'nocturne-mesh'))
    for (const types of ['@types', '@cloudflare', 'vite']) {
      symlinkSync(join(checkout, 'node_modules', types), join(modules, types))
    }
    world.file('package.json', '{ "type": "module" }')
    world.file('main.ts', CONSUMER)
    const compilerOptions = { ...settings, strict: true, noEmit: true, target: 'es2023' }
    await assertToolPasses(world, 'tsc', '--project', world.file('tsconfig.json', JSON.stringify({ compilerOptions })))
  })
}
