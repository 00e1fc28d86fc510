// `install` edits the configuration files of agents. These tests give it a home folder of their own.

import assert from 'node:assert/strict'
import { chmodSync, lstatSync, mkdirSync, readdirSync, readFileSync, statSync, symlinkSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { parse as parseToml } from 'smol-toml'
import { mcpAgent } from '../support/mcp.js'
import { jsonOf } from '../support/processes.js'
import { bin } from '../support/product.js'
import { scenario } from '../support/scenario.js'

const NAME = 'nocturne-mesh'
const UNSET = { CLAUDE_CONFIG_DIR: '', CODEX_HOME: '', XDG_CONFIG_HOME: '', APPDATA: '', LOCALAPPDATA: '' }

/** Returns the CLI of a user on that platform, with none of this machine's variables for configuration folders. */
function person(world, { platform = 'linux', env, ...options } = {}) {
  const pretend = `data:text/javascript,Object.defineProperty(process, 'platform', { value: '${platform}' })`
  const run = (...args) =>
    world.run(process.execPath, ['--import', pretend, bin, ...args], {
      ...options,
      env: { ...UNSET, USERPROFILE: world.folder, ...env },
    })
  const json = async (...args) => jsonOf(await run('--json', ...args))
  return { run, json, install: (...args) => json('install', ...args) }
}

/** Whether `whole` can be made from `part` by insertions alone. */
function isSubsequence(part, whole) {
  let rest = part
  for (const character of whole) {
    if (rest.startsWith(character)) rest = rest.slice(1)
  }
  return rest === ''
}

const read = (file) => readFileSync(file, 'utf8')

scenario('each host gets the command that `config` prints, and the command serves MCP', async (world) => {
  const { json, install } = person(world)
  const flags = ['--home', '~/mémoire "à" moi', '--tools', 'all']
  const launch = (await json('config', ...flags)).mcpServers[NAME]
  const typed = { type: 'stdio', ...launch }
  for (const [host, file, parse, section, entry] of [
    ['claude-code', '.claude.json', JSON.parse, 'mcpServers', typed],
    ['claude-desktop', '.config/Claude/claude_desktop_config.json', JSON.parse, 'mcpServers', launch],
    ['cursor', '.cursor/mcp.json', JSON.parse, 'mcpServers', typed],
    ['vscode', '.config/Code/User/mcp.json', JSON.parse, 'servers', typed],
    ['codex', '.codex/config.toml', parseToml, 'mcp_servers', launch],
  ]) {
    assert.equal((await install(host, ...flags)).change, 'added')
    assert.deepEqual(structuredClone(parse(read(world.path(file)))), { [section]: { [NAME]: entry } })
    assert.equal(statSync(world.path(file)).mode & 0o777, 0o600)
  }
  const { command, args } = parseToml(read(world.path('.codex/config.toml'))).mcp_servers[NAME]
  const agent = await mcpAgent(world, null, { command, args, cwd: '/', env: { HOME: world.folder, PATH: '' } })
  const { id } = await agent.contribute({ domain: 'git', content: 'Rebase before you push.' })
  assert.equal((await json('get', id, ...flags)).content, 'Rebase before you push.')
})

scenario("the file is found on each system, and under each host's own variables", async (world) => {
  const fileOf = async (host, options) => (await person(world, options).install(host, '--dry-run')).file
  const at = (path) => world.path(path)
  const windows = { platform: 'win32', env: { APPDATA: at('Roaming'), LOCALAPPDATA: at('Local') } }
  for (const [host, options, file] of [
    ['Claude Code', { env: { CLAUDE_CONFIG_DIR: at('work') } }, 'work/.claude.json'],
    ['CODEX', { env: { CODEX_HOME: at('cx') } }, 'cx/config.toml'],
    ['VS Code', { env: { XDG_CONFIG_HOME: at('xdg') } }, 'xdg/Code/User/mcp.json'],
    ['vs-code', { platform: 'darwin' }, 'Library/Application Support/Code/User/mcp.json'],
    ['claude_desktop', { platform: 'darwin' }, 'Library/Application Support/Claude/claude_desktop_config.json'],
    ['code', windows, 'Roaming/Code/User/mcp.json'],
    ['ClaudeDesktop', windows, 'Roaming/Claude/claude_desktop_config.json'],
  ]) {
    assert.equal(await fileOf(host, options), at(file))
  }
  assert.deepEqual(readdirSync(world.folder), [])

  const packaged = at('Local/Packages/Claude_abc123/LocalCache/Roaming/Claude')
  mkdirSync(packaged, { recursive: true })
  assert.equal(await fileOf('claude-desktop', windows), join(packaged, 'claude_desktop_config.json'))
  assert.match((await person(world).run('install', 'claude')).stderr, /claude-code or claude-desktop/)
  assert.match((await person(world).run('install', 'emacs')).stderr, /choose from claude-code, .*`config`/)
})

const OTHER = '"other": { "command": "x", "args": [1.0, 12345678901234567890, "\\u00e9"] }'
const FILES = {
  cursor: [
    `{\n  "mcpServers": {\n    ${OTHER}\n  }\n}\n`,
    `\ufeff{\r\n\t// mine\r\n\t"mcpServers": {\r\n\t\t${OTHER}, // kept  \r\n\t\t/* "old": {} */\r\n\t},\r\n}`,
    `{\n    "mcpServers": {\n        ${OTHER} // no comma\n    },\n    "theme":   "dark"\n}\n\n`,
    `{"mcpServers":{${OTHER}},"z":1}`,
    '{\n  "mcpServers": {}\n}\n',
    '{\n  "mcpServers": {\n    // none yet\n  }\n}\n',
    `{\n  "projects": { "/a": { "mcpServers": { "${NAME}": {} } } }\n}`,
  ],
  codex: [
    '# mine\nmodel = "o3"  # kept\n\n[mcp_servers.other]\ncommand = \'x\'\nargs = [\n  "a", # one\n]\n',
    '\ufeffmodel = "o3"\r\n\r\n[projects."C:\\\\a=b"]\r\ntrust_level = "trusted"',
    `notes = """\n[mcp_servers.${NAME}]\ncommand = "quoted"\n"""\nbig = 9223372036854775807\n\n\n`,
    '[mcp_servers]\nother = { command = "x" }\n\n[[hooks]]\nat = 2026-01-01\n',
    'mcp_servers.other.command = "x"\n',
  ],
}

scenario('installing only adds, a repeat changes nothing, and --undo gives back the same bytes', async (world) => {
  const { install } = person(world)
  for (const [host, texts] of Object.entries(FILES)) {
    for (const original of texts) {
      const file = world.file('config', original)
      assert.equal((await install(host, '--file', file)).change, 'added')
      const installed = read(file)
      assert.ok(isSubsequence(original, installed), installed)
      if (original.includes('\r\n')) assert.doesNotMatch(installed, /[^\r]\n/)
      if (original.includes('\t')) assert.doesNotMatch(installed, /^\t* /m)

      assert.equal((await install(host, '--file', file)).change, 'none')
      assert.equal(read(file), installed)
      assert.equal((await install(host, '--file', file, '--undo')).change, 'removed')
      assert.equal(read(file), original)
    }
  }
})

scenario('an entry that is there keeps its other settings, and --undo takes out nothing else', async (world) => {
  const { install } = person(world)
  for (const [host, original, kept, undone] of [
    [
      'vscode',
      `{ "servers": {\n  // ours\n  "${NAME}": {\n    "command": "old", // why\n    "env": { "A": "1" }\n  },\n  ${OTHER}\n} }`,
      /", \/\/ why\n {4}"env": \{ "A": "1" \},\n {4}"type"/,
      `{ "servers": {\n  // ours\n  ${OTHER}\n} }`,
    ],
    [
      'codex',
      `a = 1\n\n[mcp_servers."${NAME}"]\n  command = "o#ld" # why\nargs = [\n"x",\n]\n\n[mcp_servers.${NAME}.env]\nA = "1"\n\n# next\n[b]\n`,
      /\n {2}command = ".*" # why\nargs = .*\n\n.*env\]\nA = "1"\n/,
      'a = 1\n\n# next\n[b]\n',
    ],
    ['codex', `[mcp_servers]\n${NAME} = { command = "old", enabled = false }\n`, /enabled = false/, '[mcp_servers]\n'],
  ]) {
    const file = world.file('config', original)
    assert.equal((await install(host, '--file', file)).change, 'updated')
    assert.match(read(file), kept)
    assert.ok(read(file).includes(process.execPath))
    await install(host, '--file', file, '--undo')
    assert.equal(read(file), undone)
  }
})

scenario("--dry-run shows the change and none of another server's settings", async (world) => {
  const original = '{"mcpServers":{"other":{"env":{"KEY":"private"}}}}'
  const file = world.file('.claude.json', original)
  const { stdout } = await person(world).run('install', 'claude', 'code', '--dry-run')
  assert.match(stdout, /^Would add nocturne-mesh to .*\.claude\.json\n\n\+ "nocturne-mesh": \{\n.*Nothing was written/s)
  assert.doesNotMatch(stdout, /private/)
  assert.equal(read(file), original)
  assert.equal((await person(world).install('cursor', '--undo')).change, 'none')
  assert.deepEqual(readdirSync(world.folder), ['.claude.json'])
})

scenario('a linked file stays linked and keeps its mode, even if it is not there yet', async (world) => {
  const link = world.path('.claude.json')
  const target = world.path('dotfiles/claude.json')
  symlinkSync('dotfiles/claude.json', link)
  await person(world).install('claude-code')
  chmodSync(target, 0o664)
  await person(world).install('claude-code', '--tools', 'all')
  assert.ok(lstatSync(link).isSymbolicLink())
  assert.match(read(target), /--tools/)
  assert.equal(statSync(target).mode & 0o777, 0o664)
  assert.deepEqual(readdirSync(dirname(target)), ['claude.json'])
})

scenario('a file that is broken, or cannot be written whole, is left alone with the cause', async (world) => {
  for (const [host, contents, cause, options] of [
    ['cursor', '{\n  "a": 1\n  "b": 2\n}', /line 3 is not valid JSON: comma expected/],
    ['cursor', '[]', /not a JSON object/],
    ['cursor', '{ "mcpServers": [] }', /mcpServers should hold servers/],
    ['cursor', `{ "mcpServers": { "${NAME}": { "url": "http://127.0.0.1" } } }`, /remote server/],
    ['cursor', Buffer.from('\ufeff{}', 'utf16le'), /UTF-16/],
    ['cursor', Buffer.from('{\n"a": "é"}', 'latin1'), /line 2 is not UTF-8/],
    ['codex', 'a = 1\nb = \n', /line 2 is not valid TOML/],
    ['codex', 'mcp_servers = { other = { command = "x" } }\n', /inline table/],
    ['cursor', JSON.stringify({ history: 'x'.repeat(4000) }), /disk is full/, { fileKiB: 2 }],
  ]) {
    const file = world.file('config', contents)
    const { code, stderr } = await person(world, options).run('install', host, '--file', file)
    assert.equal(code, 1)
    assert.match(stderr, cause)
    assert.deepEqual(readFileSync(file), Buffer.from(contents))
    assert.deepEqual(readdirSync(world.folder), ['config'])
  }

  const remote = `{ "mcpServers": { "${NAME}": { "url": "http://127.0.0.1" } } }`
  const file = world.file('config', remote)
  assert.match((await person(world).run('install', 'cursor', '--undo', '--file', file)).stderr, /remote server/)
  assert.equal(read(file), remote)
})
