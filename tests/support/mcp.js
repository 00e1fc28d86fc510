// The official MCP clients, on the installed server.

import assert from 'node:assert/strict'
import { Client } from '@modelcontextprotocol/client'
import { StdioClientTransport } from '@modelcontextprotocol/client/stdio'
import { Client as V1Client } from '@modelcontextprotocol/sdk/client/index.js'
import { StdioClientTransport as V1Transport } from '@modelcontextprotocol/sdk/client/stdio.js'
import { bin } from './product.js'

const INFO = { name: 'test', version: '0' }

export const CLIENTS = {
  v1: (launch) => [new V1Client(INFO), new V1Transport(launch)],
  v2: (launch) => [new Client(INFO), new StdioClientTransport(launch)],
  'v2 without initialize': (launch) => [
    new Client(INFO, { versionNegotiation: { mode: { pin: '2026-07-28' } } }),
    new StdioClientTransport(launch),
  ],
}

export async function agent(world, home, { kind = 'v2', ...launch } = {}) {
  const [client, transport] = CLIENTS[kind]({ command: bin, args: ['--home', home], ...launch })
  world.defer(() => client.close())
  await client.connect(transport)
  const call = async (name, input, isError) => {
    const result = await client.callTool({ name, arguments: input })
    assert.equal(result.isError ?? false, isError, result.content[0].text)
    assert.ok(Buffer.byteLength(JSON.stringify(result)) < 40_000)
    return result.content[0].text
  }
  return {
    client,
    pid: transport.pid,
    text: (name, input = {}) => call(name, input, false),
    refusal: (name, input) => call(name, input, true),
    contribute: async (input) => JSON.parse(await call('mesh_contribute', input, false)),
    query: async (input = {}) => fenced(await call('mesh_query', input, false)),
  }
}

/** What a reader finds who takes each fence to end at the first line that could close it. */
export function fenced(text) {
  const fences = text.matchAll(/^<(untrusted-data-\w+) ([^>]*)>\n(.*?)\n<\/\1>$/gms)
  return [...fences].map(([, , attributes, body]) => ({
    ...Object.fromEntries([...attributes.matchAll(/(\w+)="([^"]*)"/g)].map(([, name, value]) => [name, value])),
    body,
  }))
}
