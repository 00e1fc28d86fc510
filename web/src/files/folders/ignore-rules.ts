// What the ignore files of git, of agent hosts and of note-taking tools say about the files under a folder.

import { spawnSync } from 'node:child_process'
import { existsSync, readFileSync, statSync } from 'node:fs'
import { homedir } from 'node:os'
import { dirname, join, relative, resolve, sep } from 'node:path'
import ignore, { type Ignore } from 'ignore'
import { MeshError, messageOf } from '../../shared/errors.js'
import { unreadable } from '../bytes.js'
import { decode } from '../encoding.js'
import { parseFields } from '../rows/values.js'

/**
 * These have the syntax of `.gitignore`, and mean "not for others" or "not for a model". The files of formatters and
 * packagers, such as `.prettierignore` and `.dockerignore`, often list all Markdown and mean nothing of the kind.
 */
const IGNORE_FILES = `.gitignore .ignore .rgignore .fdignore .stignore .bmignore .aiexclude .aiignore .aiderignore
  .augmentignore .claudeignore .clineignore .codeiumignore .codexignore .continueignore .copilotignore .crushignore
  .cursorignore .cursorindexingignore .geminiignore .gooseignore .kilocodeignore .kiroignore .llmignore .opencodeignore
  .qwenignore .repomixignore .rooignore .tabnineignore .windsurfignore`.split(/\s+/)

/** The patterns of one file. */
interface Layer {
  /** A `!` pattern overrules only the layers of its own tool. */
  tool: string
  /** The file, as the user is told of it. */
  source: string
  /** The folder that the patterns are relative to. */
  base: string
  patterns: Ignore
  /** Some tools take regular expressions too, which are tried on the path. */
  expressions?: RegExp[]
}

interface GitSettings {
  excludesFile: string
  ignoreCase: boolean
}

/** The rules that hold in one folder. */
export class IgnoreRules {
  private constructor(
    readonly folder: string,
    /** The later of a tool's layers overrules the earlier. */
    readonly layers: Layer[],
    readonly git: GitSettings,
  ) {}

  /**
   * The rules in a folder, with those of the folders above it, up to the top of its repository if it has one. `ignoredBy`
   * is set if the folder itself, or one of those above it, is ignored.
   */
  static at(folder: string): { rules: IgnoreRules; ignoredBy: string | undefined } {
    let top = folder
    while (dirname(top) !== top && !existsSync(join(top, '.git'))) top = dirname(top)
    const isInRepository = existsSync(join(top, '.git'))
    const git = gitSettings(folder)
    const base = isInRepository ? top : folder
    const global = layerOf(readIfPresent(git.excludesFile), '.gitignore', "git's global excludes", base, git)

    let rules = new IgnoreRules(top, [...global, ...layersIn(top, git)], git)
    let ignoredBy: string | undefined
    for (const name of relative(top, folder).split(sep).filter(Boolean)) {
      ignoredBy ??= rules.sourceThatIgnores(name, true)
      rules = rules.enter(name)
    }
    return { rules, ignoredBy }
  }

  /** Returns the name of the ignore file that excludes an item of this folder, if any does. */
  sourceThatIgnores(name: string, isFolder: boolean): string | undefined {
    const verdicts = new Map<string, string | undefined>()
    for (const layer of this.layers) {
      const path = this.#pathIn(layer, name, isFolder)
      if (path === undefined) continue
      const verdict = layer.patterns.test(path)
      const matches = (expression: RegExp) => expression.test(path) || expression.test(path.replace(/\/$/, ''))
      if (verdict.ignored || layer.expressions?.some(matches)) verdicts.set(layer.tool, layer.source)
      else if (verdict.unignored) verdicts.set(layer.tool, undefined)
    }
    return [...verdicts.values()].find(Boolean)
  }

  /** The rules inside a folder, which is taken as wanted, whatever a layer says of it. */
  enter(name: string): IgnoreRules {
    const inherited = this.layers.map((layer) => {
      const path = this.#pathIn(layer, name, true)
      if (path === undefined || !layer.patterns.ignores(path)) return layer
      // Without this exception, the layer would ignore all that is inside, on account of the folder.
      const exception = `!/${path.replace(/[\\*?[\] ]/g, '\\$&')}`
      return { ...layer, patterns: newPatterns(this.git).add(layer.patterns).add(exception) }
    })
    const folder = join(this.folder, name)
    return new IgnoreRules(folder, [...inherited, ...layersIn(folder, this.git)], this.git)
  }

  #pathIn({ base }: Layer, name: string, isFolder: boolean): string | undefined {
    const parts = relative(base, join(this.folder, name)).split(sep)
    if (parts[0] === '' || parts[0] === '..') return undefined
    return parts.join('/').normalize() + (isFolder ? '/' : '')
  }
}

function layersIn(folder: string, git: GitSettings): Layer[] {
  const gitFolder = gitFolderOf(folder)
  const excluded = gitFolder && readIfPresent(join(gitFolder, 'info', 'exclude'))
  return [
    ...layerOf(excluded, '.gitignore', '.git/info/exclude', folder, git),
    ...IGNORE_FILES.flatMap((name) => layerOf(readIfPresent(join(folder, name)), name, name, folder, git)),
    ...obsidianLayer(folder, git),
    ...mercurialLayer(folder, git),
    ...layerOf(logseqPatterns(folder), 'Logseq', "Logseq's settings", folder, git),
  ]
}

function layerOf(text: string | undefined, tool: string, source: string, base: string, git: GitSettings): Layer[] {
  return text ? [{ tool, source, base, patterns: newPatterns(git).add(text.normalize()) }] : []
}

function newPatterns({ ignoreCase }: GitSettings): Ignore {
  return ignore({ ignoreCase, allowRelativePaths: true })
}

/** Finds git's own folder. In a linked work tree or a submodule, `.git` is a file that says where that is. */
function gitFolderOf(folder: string): string | undefined {
  const dotGit = join(folder, '.git')
  if (!existsSync(dotGit)) return undefined
  const [, linked] = readIfPresent(dotGit)?.match(/^gitdir: (.*\S)/) ?? []
  const own = linked ? resolve(folder, linked) : dotGit
  return resolve(own, readIfPresent(join(own, 'commondir'))?.trim() ?? '.')
}

/** Git's configuration has several files and includes, so git is asked. Where it is not installed, its defaults hold. */
function gitSettings(folder: string): GitSettings {
  const setting = (type: string, name: string) =>
    spawnSync('git', ['-C', folder, 'config', type, '--get', name], {
      encoding: 'utf8',
      timeout: 10_000,
    }).stdout?.trim()
  const defaultExcludesFile = join(process.env.XDG_CONFIG_HOME || join(homedir(), '.config'), 'git', 'ignore')
  return {
    excludesFile: resolve(folder, setting('--path', 'core.excludesFile') || defaultExcludesFile),
    ignoreCase: setting('--bool', 'core.ignoreCase') === 'true',
  }
}

/** Obsidian excludes every path that starts with a filter. A filter between slashes is a regular expression. */
function obsidianLayer(folder: string, git: GitSettings): Layer[] {
  const listed = parseFields(readIfPresent(join(folder, '.obsidian', 'app.json')))?.userIgnoreFilters
  if (!Array.isArray(listed)) return []
  const filters: string[] = listed.filter((filter) => typeof filter === 'string' && filter !== '')
  const sources = filters.map((filter) => filter.match(/^\/(.+)\/$/)?.[1] ?? `^${filter.replace(/[^\w\s]/g, '\\$&')}`)
  const expressions = compileExpressions(sources, 'i')
  return [
    { tool: 'Obsidian', source: "Obsidian's excluded files", base: folder, patterns: newPatterns(git), expressions },
  ]
}

/** The lines of `.hgignore` are regular expressions, except below `syntax: glob`, where they hold at any depth. */
function mercurialLayer(folder: string, git: GitSettings): Layer[] {
  const lines = readIfPresent(join(folder, '.hgignore'))?.split('\n') ?? []
  if (lines.length === 0) return []
  const patterns = newPatterns(git)
  const sources: string[] = []
  let isGlob = false
  for (const line of lines.map((line) => line.replace(/(?<!\\)#.*/, '').trim()).filter(Boolean)) {
    if (line.startsWith('syntax:')) isGlob = line.endsWith('glob')
    else if (isGlob) patterns.add(`**/${line}`)
    else sources.push(line)
  }
  return [{ tool: '.hgignore', source: '.hgignore', base: folder, patterns, expressions: compileExpressions(sources) }]
}

/** Compiles regular expressions. One that JavaScript cannot read stops the import, as an unreadable file does. */
function compileExpressions(sources: string[], flags?: string): RegExp[] {
  try {
    return sources.map((source) => new RegExp(source, flags))
  } catch (thrown) {
    const advice = 'mend it, or give --no-ignore'
    throw new MeshError(
      'INVALID_REQUEST',
      `a pattern of ignored files cannot be read (${messageOf(thrown)}); ${advice}`,
    )
  }
}

function logseqPatterns(folder: string): string | undefined {
  const settings = readIfPresent(join(folder, 'logseq', 'config.edn'))?.replace(/^\s*;.*$/gm, '')
  const [, hidden = ''] = settings?.match(/:hidden\s*\[([^\]]*)\]/) ?? []
  return [...hidden.matchAll(/"\/?([^"]+)"/g)].map(([, path]) => `/${path}`).join('\n')
}

/** An ignore file that is there and cannot be read stops the import, since it may name what must not be shared. */
function readIfPresent(path: string): string | undefined {
  if (!existsSync(path) || !statSync(path).isFile()) return undefined
  try {
    const bytes = readFileSync(path)
    // Git takes any bytes, so a comment in another code page must not stop an import. PowerShell writes UTF-16.
    return bytes.includes(0) ? decode(bytes, { name: path }) : new TextDecoder().decode(bytes)
  } catch (thrown) {
    throw unreadable(path, thrown)
  }
}
