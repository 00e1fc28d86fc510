// Finds which files of a Rust crate import which, from the text of their paths. It follows re-exports to the file that
// defines a name. Unit tests and `pub use` lines do not count as imports.

import { readdirSync, readFileSync } from 'node:fs'

const USE = /^\s*(pub(?:\([^)]*\))? )?use ([^;]+);/gm
const INLINE_PATH = /\b(?:crate|super)(?:::\w+)+/g
const DEFINITION = /^(?:pub(?:\([^)]*\))? )?(?:async |const )*(?:fn|struct|enum|trait|type|const|static) (\w+)/gm

/** Turns `a::{b, c::d}` into `[['a', 'b'], ['a', 'c', 'd']]`. */
function expand(tree) {
  const paths = []
  const prefixes = [[]]
  let path = []
  for (const [token] of `${tree.replace(/ as \w+/g, '')},`.matchAll(/\w+|[{},]/g)) {
    if (token === '{') {
      prefixes.push([...prefixes.at(-1), ...path])
      path = []
    } else if (token === ',' || token === '}') {
      if (path.length > 0) paths.push([...prefixes.at(-1), ...path].filter((segment) => segment !== 'self'))
      if (token === '}') prefixes.pop()
      path = []
    } else {
      path.push(token)
    }
  }
  return paths
}

function readModule(source, file) {
  const code = readFileSync(new URL(file, source), 'utf8')
    .replace(/^#\[cfg\(test\)\]\nmod \w+ \{$.*?^\}$/gms, '')
    .replace(/^\s*\/\/.*/gm, '')
  const uses = [...code.matchAll(USE)]
  const inline = code.replace(USE, '').match(INLINE_PATH) ?? []
  const imported = uses.filter(([, visibility]) => !visibility).map(([, , tree]) => tree)
  return {
    file,
    path: file.replace(/(^lib|^main|\/mod)?\.rs$/, '').match(/\w+/g) ?? [],
    defined: new Set([...code.matchAll(DEFINITION)].map(([, name]) => name)),
    inScope: uses.flatMap(([, , tree]) => expand(tree)),
    imports: [...imported, ...inline].flatMap(expand),
  }
}

/** Maps each file under the folder `source` to the set of the crate's other files that it imports from. */
export function importGraph(source) {
  const files = readdirSync(source, { recursive: true })
    .map((file) => file.replaceAll('\\', '/'))
    .filter((file) => file.endsWith('.rs') && !/\btests\b/.test(file))
  const modules = files.map((file) => readModule(source, file))
  const moduleAt = (path) => modules.find((module) => module.path.join() === path.join())

  /** The module that defines what the path names, or `undefined` if that is in another crate. */
  function resolve(module, [first, ...rest]) {
    if (!module || first === undefined) return module
    if (first === 'crate') return resolve(moduleAt([]), rest)
    if (first === 'super') return resolve(moduleAt(module.path.slice(0, -1)), rest)
    if (module.defined.has(first) && (rest.length === 0 || /^[A-Z]/.test(first))) return module
    const child = moduleAt([...module.path, first])
    if (child) return resolve(child, rest)
    const origin = module.inScope.find((path) => path.at(-1) === first && path[0] !== first)
    return origin && resolve(module, [...origin, ...rest])
  }

  const importsOf = (module) => module.imports.map((path) => resolve(module, path)?.file)
  const others = (module) => new Set(importsOf(module).filter((file) => file && file !== module.file))
  return new Map(modules.map((module) => [module.file, others(module)]))
}
