// The agent applications that `install` knows, and the file in which each keeps a user's MCP servers.

import { homedir } from 'node:os'
import { join } from 'node:path'
import { applicationData, packagedData } from '../hosts/node/platform.js'
import { MeshError } from '../shared/errors.js'

export interface AgentApp {
  id: string
  name: string
  /** Other names that people use for it, in lower case with no spaces. */
  aliases: string[]
  format: 'json' | 'toml'
  /** The key that the servers are under. */
  section: string
  /** Whether its documentation gives a server `"type": "stdio"`. */
  hasTypeField: boolean
  file(): string
}

export const AGENT_APPS: AgentApp[] = [
  {
    id: 'claude-code',
    name: 'Claude Code',
    aliases: ['claudecli'],
    format: 'json',
    section: 'mcpServers',
    hasTypeField: true,
    file: () => join(process.env.CLAUDE_CONFIG_DIR || homedir(), '.claude.json'),
  },
  {
    id: 'claude-desktop',
    name: 'Claude Desktop',
    aliases: ['claudeapp', 'desktop'],
    format: 'json',
    section: 'mcpServers',
    hasTypeField: false,
    file: () => join(packagedData('Claude') ?? join(applicationData(), 'Claude'), 'claude_desktop_config.json'),
  },
  {
    id: 'cursor',
    name: 'Cursor',
    aliases: [],
    format: 'json',
    section: 'mcpServers',
    hasTypeField: true,
    file: () => join(homedir(), '.cursor', 'mcp.json'),
  },
  {
    id: 'vscode',
    name: 'VS Code',
    aliases: ['code', 'visualstudiocode'],
    format: 'json',
    section: 'servers',
    hasTypeField: true,
    file: () => join(applicationData(), 'Code', 'User', 'mcp.json'),
  },
  {
    id: 'codex',
    name: 'Codex',
    aliases: ['codexcli', 'openaicodex'],
    format: 'toml',
    section: 'mcp_servers',
    hasTypeField: false,
    file: () => join(process.env.CODEX_HOME || join(homedir(), '.codex'), 'config.toml'),
  },
]

export function findAgentApp(name: string): AgentApp {
  const fold = (text: string) => text.toLowerCase().replace(/[\s._-]/g, '')
  const app = AGENT_APPS.find(({ id, aliases }) => [fold(id), ...aliases].includes(fold(name)))
  if (app) return app
  const problem =
    fold(name) === 'claude'
      ? 'there are two of that name; say claude-code or claude-desktop'
      : `no host is called "${name}"; choose from ${AGENT_APPS.map(({ id }) => id).join(', ')}, or for another run \`config\``
  throw new MeshError('INVALID_REQUEST', problem)
}
