// Talks to the installed MCP server through the official clients, as an agent does.

import assert from 'node:assert/strict'
import { Client } from '@modelcontextprotocol/client'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { Client as V1Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport as V1Transport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { NO_MODEL } from './no-model.js'
import { bin } from './product.js'

const CLIENT_INFO = { name: 'test', version: '0' }
/** No result may be larger, since agents' hosts cut longer ones short. */
const MAX_RESULT_BYTES = 40_000

/** For each kind of client, a function from the server's launch settings to `[client, transport]`. */
export const CLIENTS = {
  v1: (launch) => [new V1Client(CLIENT_INFO), new V1Transport(launch)],
  v2: (launch) => [new Client(CLIENT_INFO), new StdioClientTransport(launch)],
  'v2 without initialize': (launch) => [
    new Client(CLIENT_INFO, { versionNegotiation: { mode: { pin: '2026-07-28' } } }),
    new StdioClientTransport(launch),
  ],
}

/** Starts the MCP server on a home and connects to it. Launch settings such as `args` replace the default ones. */
export async function mcpAgent(world, home, { kind = 'v2', ...launch } = {}) {
  const env = { HOME: world.folder, ...NO_MODEL, ...launch.env }
  const [client, transport] = CLIENTS[kind]({ command: bin, args: ['--home', home], ...launch, env })
  world.defer(() => client.close())
  await client.connect(transport)

  const call = async (name, input, { isError }) => {
    const result = await client.callTool({ name, arguments: input })
    assert.equal(result.isError ?? false, isError, result.content[0].text)
    assert.ok(Buffer.byteLength(JSON.stringify(result)) < MAX_RESULT_BYTES)
    return result.content[0].text
  }
  const text = (name, input = {}) => call(name, input, { isError: false })
  return {
    client,
    pid: transport.pid,
    /** Calls a tool that must succeed, and returns its text. */
    text,
    /** Calls a tool that must fail, and returns its text. */
    refusal: (name, input) => call(name, input, { isError: true }),
    contribute: async (input) => JSON.parse(await text('mesh_contribute', input)),
    query: async (input) => parseFences(await text('mesh_query', input)),
  }
}

/**
 * Returns each `<untrusted-data-…>` block of a result as its attributes and its `body`. A block ends at the first line
 * that could close it, as it would for a model, so text that breaks out of its block shows up here.
 */
export function parseFences(text) {
  const fences = text.matchAll(/^<(untrusted-data-\w+) ([^>]*)>\n(.*?)\n<\/\1>$/gms)
  return [...fences].map(([, , attributeText, body]) => {
    const attributes = [...attributeText.matchAll(/(\w+)="([^"]*)"/g)].map(([, name, value]) => [name, value])
    return { ...Object.fromEntries(attributes), body }
  })
}

/** The JSON-RPC text of a request, for tests that write to the server's stdin themselves. */
export function rpcRequest(id, method, params) {
  return JSON.stringify({ jsonrpc: '2.0', method, params, id })
}

export function toolCall(id, name, input) {
  return rpcRequest(id, 'tools/call', { name, arguments: input })
}
