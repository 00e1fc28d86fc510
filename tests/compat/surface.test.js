// What programs rely on, as one fact a line. Run with UPDATE_SURFACE=1 to record additions. A fact never goes.

import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { helpPages, PROGRAMS, sections } from '../support/help.js'
import { agent } from '../support/mcp.js'
import { bin, installed } from '../support/product.js'
import { scenario } from '../support/world.js'

function compare(name, facts) {
  const path = new URL(`../surface/${name}.txt`, import.meta.url)
  const promised = existsSync(path) ? readFileSync(path, 'utf8').trimEnd().split('\n') : []
  const only = (these, those) => these.filter((fact) => !those.includes(fact))
  assert.deepEqual(only(promised, facts), [], `these were in surface/${name}.txt, and programs may rely on them`)
  if (process.env.UPDATE_SURFACE) writeFileSync(path, `${[...new Set(facts)].sort().join('\n')}\n`)
  else assert.deepEqual(only(facts, promised), [], 'these are new; if they are to stay, run with UPDATE_SURFACE=1')
}

/** Each value inside, after its path. The order of a list is no part of that. */
function leaves(value, path) {
  if (Array.isArray(value)) return value.flatMap((item) => leaves(item, `${path}[]`))
  if (value === null || typeof value !== 'object') return [[path, value]]
  return Object.entries(value).flatMap(([key, item]) => leaves(item, `${path}.${key}`))
}

/** The declarations in a file of types and in those that it imports, without comments, by name. */
function declarations(file, found = new Map(), seen = new Set()) {
  if (seen.has(file)) return found
  seen.add(file)
  const source = readFileSync(file, 'utf8').replace(/\/\*.*?\*\/|^\s*\/\/[^\n]*/gs, '')
  for (const text of source.split(/^(?=[a-z])/m)) {
    const name = text.match(/^(?:export |declare |abstract )*(?:type|interface|class|function|const) (\w+)/)?.[1]
    if (name) found.set(name, `${found.get(name) ?? ''}${text}`)
  }
  for (const [, path] of source.matchAll(/['"](\.[^'"]+)\.js['"]/g)) {
    declarations(join(dirname(file), `${path}.d.ts`), found, seen)
  }
  return found
}

test('the types of the SDK, and of the messages between a client and its node', () => {
  const index = join(installed, 'build/web/index.d.ts')
  const declared = declarations(index)
  const mentioned = (text) =>
    text
      .replace(/(['"]).*?\1/g, '')
      .split(/\W+/)
      .filter((word) => declared.has(word))
  const exported = mentioned(readFileSync(index, 'utf8'))
  const facts = exported.map((name) => `export ${name}`)
  const reachable = new Set([...exported, 'Request', 'Response'])
  for (const name of reachable) {
    const lines = declared.get(name).split(/\n|(?<=") \| (?=")/)
    for (const line of lines.map((line) => line.trim().replace(/;$/, ''))) {
      if (!/\w/.test(line) || /^(#private|private |constructor)/.test(line)) continue
      facts.push(`${name}: ${line}`)
      for (const type of mentioned(line).filter((word) => /^[A-Z]/.test(word))) reachable.add(type)
    }
  }
  compare('sdk', facts)
})

for (const program of Object.keys(PROGRAMS)) {
  test(`the commands, arguments and flags of ${program}`, async () => {
    const facts = []
    for await (const { name, text } of helpPages(program)) {
      const usage = text.match(/^Usage: (.*)/m)[1].replace(/ \[options\]/i, '')
      facts.push(usage, ...sections(text).Options.map((flag) => `${name}: ${flag}`))
    }
    compare(
      program,
      facts.filter((fact) => !fact.endsWith('--help')),
    )
  })
}

scenario('the MCP tools and their parameters', async (world) => {
  const { client } = await agent(world, null, { command: bin, args: ['--home', world.path('home'), '--tools', 'all'] })
  const facts = (await client.listTools()).tools.flatMap(({ name, inputSchema }) => leaves(inputSchema, name))
  const promises = facts.filter(([path]) => !/\.(description|\$schema)$/.test(path))
  compare(
    'mcp',
    promises.map(([path, value]) => `${path} = ${JSON.stringify(value)}`),
  )
})

scenario('the routes, the fields of their answers, and the metrics', async (world) => {
  const { url, json } = await world.server({ args: ['--preset', 'public'] })
  await world.user('server').json('room', 'create', 'general')
  const routes = {
    GET: ['bootstrap', 'network', 'rooms', 'health']
      .map((name) => `/api/v1/${name}`)
      .concat('/.well-known/mesh/identity', '/mesh/v1/identity'),
    POST: ['announce', 'search', 'sync', 'peers']
      .map((name) => `/mesh/v1/${name}`)
      .concat('/directory/register', '/directory/search'),
  }
  const [{ operatorId }] = await json('members')
  routes.GET.push('/.well-known/nobulex/OPERATOR')

  const facts = []
  for (const [method, paths] of Object.entries(routes)) {
    for (const path of paths) {
      const body = method === 'POST' ? '{}' : undefined
      const response = await fetch(url + path.replace('OPERATOR', operatorId), { method, body })
      const fields = leaves(await response.json(), '').filter(([, value]) => value !== null)
      facts.push(...fields.map(([field, value]) => `${method} ${path} ${response.status} ${field}: ${typeof value}`))
    }
  }
  const metrics = await (await fetch(`${url}/metrics`)).text()
  compare('routes', [...facts, ...[...metrics.matchAll(/^# TYPE (.*)/gm)].map(([, type]) => `GET /metrics ${type}`)])
})
