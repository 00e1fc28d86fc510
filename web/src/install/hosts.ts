// The programs that `install` knows, and where each keeps the MCP servers that a user has in every project.

import { homedir } from 'node:os'
import { join } from 'node:path'
import { applicationData, packagedData } from '../hosts/node/platform.js'
import { MeshError } from '../shared/errors.js'

export interface Host {
  id: string
  name: string
  /** What else people call it, in lower case with no spaces. */
  aliases: string[]
  format: 'json' | 'toml'
  /** The key that the servers are under. */
  section: string
  /** Whether its documentation gives a server `"type": "stdio"`. */
  typed: boolean
  file(): string
}

export const HOSTS: Host[] = [
  {
    id: 'claude-code',
    name: 'Claude Code',
    aliases: ['claudecli'],
    format: 'json',
    section: 'mcpServers',
    typed: true,
    file: () => join(process.env.CLAUDE_CONFIG_DIR || homedir(), '.claude.json'),
  },
  {
    id: 'claude-desktop',
    name: 'Claude Desktop',
    aliases: ['claudeapp', 'desktop'],
    format: 'json',
    section: 'mcpServers',
    typed: false,
    file: () => join(packagedData('Claude') ?? join(applicationData(), 'Claude'), 'claude_desktop_config.json'),
  },
  {
    id: 'cursor',
    name: 'Cursor',
    aliases: [],
    format: 'json',
    section: 'mcpServers',
    typed: true,
    file: () => join(homedir(), '.cursor', 'mcp.json'),
  },
  {
    id: 'vscode',
    name: 'VS Code',
    aliases: ['code', 'visualstudiocode'],
    format: 'json',
    section: 'servers',
    typed: true,
    file: () => join(applicationData(), 'Code', 'User', 'mcp.json'),
  },
  {
    id: 'codex',
    name: 'Codex',
    aliases: ['codexcli', 'openaicodex'],
    format: 'toml',
    section: 'mcp_servers',
    typed: false,
    file: () => join(process.env.CODEX_HOME || join(homedir(), '.codex'), 'config.toml'),
  },
]

export function hostNamed(name: string): Host {
  const plain = (text: string) => text.toLowerCase().replace(/[\s._-]/g, '')
  const host = HOSTS.find(({ id, aliases }) => [plain(id), ...aliases].includes(plain(name)))
  if (host) return host
  const problem =
    plain(name) === 'claude'
      ? 'there are two of that name; say claude-code or claude-desktop'
      : `no host is called "${name}"; choose from ${HOSTS.map(({ id }) => id).join(', ')}, or for another run \`config\``
  throw new MeshError('INVALID_REQUEST', problem)
}
