// The public surface, which programs rely on, is recorded in tests/surface as one fact a line. A fact may never be
// removed. Run with UPDATE_SURFACE=1 to record new ones.

import assert from 'node:assert/strict'
import { existsSync, readFileSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { test } from 'node:test'
import { helpPages, helpSections, PROGRAMS } from '../support/help.js'
import { fetchText } from '../support/http.js'
import { mcpAgent } from '../support/mcp.js'
import { bin, installed } from '../support/product.js'
import { scenario } from '../support/scenario.js'

function assertMatchesRecord(name, facts) {
  const path = new URL(`../surface/${name}.txt`, import.meta.url)
  const promised = existsSync(path) ? readFileSync(path, 'utf8').trimEnd().split('\n') : []
  const difference = (these, those) => these.filter((fact) => !those.includes(fact))
  assert.deepEqual(difference(promised, facts), [], `these were in surface/${name}.txt, and programs may rely on them`)
  if (process.env.UPDATE_SURFACE) writeFileSync(path, `${[...new Set(facts)].sort().join('\n')}\n`)
  else
    assert.deepEqual(difference(facts, promised), [], 'these are new; if they are to stay, run with UPDATE_SURFACE=1')
}

/** Flattens JSON to `[path, value]` pairs. An item's place in a list is no part of its path. */
function leaves(value, path) {
  if (Array.isArray(value)) return value.flatMap((item) => leaves(item, `${path}[]`))
  if (value === null || typeof value !== 'object') return [[path, value]]
  return Object.entries(value).flatMap(([key, item]) => leaves(item, `${path}.${key}`))
}

/** Maps each name that a `.d.ts` file and its imports declare to its declaration, without comments. */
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

test('the types of the SDK, and of the messages between a client and its node, are as recorded', () => {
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
  assertMatchesRecord('sdk', facts)
})

for (const program of Object.keys(PROGRAMS)) {
  test(`the commands, arguments and flags of ${program} are as recorded`, async () => {
    const facts = []
    for await (const { name, text } of helpPages(program)) {
      const usage = text.match(/^Usage: (.*)/m)[1].replace(/ \[options\]/i, '')
      facts.push(usage, ...helpSections(text).Options.map((flag) => `${name}: ${flag}`))
    }
    assertMatchesRecord(
      program,
      facts.filter((fact) => !fact.endsWith('--help')),
    )
  })
}

scenario('the MCP tools and their parameters are as recorded', async (world) => {
  const { client } = await mcpAgent(world, null, {
    command: bin,
    args: ['--home', world.path('home'), '--tools', 'all'],
  })
  const facts = (await client.listTools()).tools.flatMap(({ name, inputSchema }) => leaves(inputSchema, name))
  const promises = facts.filter(([path]) => !/\.(description|\$schema)$/.test(path))
  assertMatchesRecord(
    'mcp',
    promises.map(([path, value]) => `${path} = ${JSON.stringify(value)}`),
  )
})

scenario('the routes, the fields of their answers, and the metrics are as recorded', async (world) => {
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
  const metrics = await fetchText(`${url}/metrics`)
  assertMatchesRecord('routes', [
    ...facts,
    ...[...metrics.matchAll(/^# TYPE (.*)/gm)].map(([, type]) => `GET /metrics ${type}`),
  ])
})
