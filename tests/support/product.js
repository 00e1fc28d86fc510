// The product as a user gets it: the tarball from `cargo xtask dist`, installed outside the checkout, and the server.

import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

export const checkout = fileURLToPath(new URL('../..', import.meta.url))
const dist = join(checkout, 'dist')
const hash = (data) => createHash('sha256').update(data).digest('hex').slice(0, 12)

/** The consumer project. It is shared by the test files, and made anew when the tarball changes. */
export const project = join(tmpdir(), `nocturne-mesh-consumer-${hash(checkout)}`)
export const installed = join(project, 'node_modules', 'nocturne-mesh')
export const bin = join(project, 'node_modules', '.bin', 'nocturne-mesh')
export const nocturned = join(dist, 'nocturned')

export const tarball = join(
  dist,
  readdirSync(dist).find((name) => name.endsWith('.tgz')),
)
const stamp = join(project, `installed-${hash(readFileSync(tarball))}`)
if (!existsSync(stamp)) {
  rmSync(project, { recursive: true, force: true })
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "module", "private": true }')
  writeFileSync(join(project, 'sdk.js'), "export * from 'nocturne-mesh'")
  const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']
  execFileSync('npm', ['install', ...flags, tarball], { cwd: project })
  writeFileSync(stamp, '')
}

export const { Mesh, MeshError } = await import(pathToFileURL(join(project, 'sdk.js')))
