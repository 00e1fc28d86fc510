// The product as a user gets it: the npm package from `cargo xtask dist`, installed outside the checkout, and
// `nocturned`.
//
// Loading this module installs the package unless that tarball is installed already. Test files run in parallel, so
// `cargo xtask test` runs this file once before them.

import { execFileSync } from 'node:child_process'
import { createHash } from 'node:crypto'
import { existsSync, mkdirSync, readdirSync, readFileSync, rmSync, writeFileSync } from 'node:fs'
import { tmpdir } from 'node:os'
import { join } from 'node:path'
import { fileURLToPath, pathToFileURL } from 'node:url'

function shortHash(data) {
  return createHash('sha256').update(data).digest('hex').slice(0, 12)
}

/** The root of this repository. */
export const checkout = fileURLToPath(new URL('../..', import.meta.url))
const dist = join(checkout, 'dist')
const tarballName = readdirSync(dist).find((name) => name.endsWith('.tgz'))
export const tarball = join(dist, tarballName)

/** An npm project that depends on the package. All test files share it. */
export const project = join(tmpdir(), `nocturne-mesh-consumer-${shortHash(checkout)}`)
/** The package's folder inside that project. */
export const installed = join(project, 'node_modules', 'nocturne-mesh')
/** The paths of the two programs. */
export const bin = join(project, 'node_modules', '.bin', 'nocturne-mesh')
export const nocturned = join(dist, 'nocturned')

const stamp = join(project, `installed-${shortHash(readFileSync(tarball))}`)
if (!existsSync(stamp)) {
  rmSync(project, { recursive: true, force: true })
  mkdirSync(project)
  writeFileSync(join(project, 'package.json'), '{ "type": "module", "private": true }')
  writeFileSync(join(project, 'sdk.js'), "export * from 'nocturne-mesh'")
  const flags = ['--ignore-scripts', '--prefer-offline', '--no-audit', '--no-fund']
  execFileSync('npm', ['install', ...flags, tarball], { cwd: project })
  writeFileSync(stamp, '')
}

/** A module that re-exports the SDK, resolved as a user's own program would resolve it. */
export const sdkUrl = pathToFileURL(join(project, 'sdk.js'))
export const { Mesh, MeshError } = await import(sdkUrl)

/** Imports a module of the installed package that it does not export. The path is relative to `build/web`. */
export function importInternal(path) {
  return import(pathToFileURL(join(installed, 'build/web', path)))
}
