// What is stored: its signatures, its keys, and what happens on a full disk or in a damaged file.

import assert from 'node:assert/strict'
import { createHash, createPublicKey, randomBytes, verify } from 'node:crypto'
import { mkdirSync, readFileSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'
import canonicalize from 'canonicalize'
import { importCounts } from '../support/imports.js'
import { sdkMember } from '../support/members.js'
import { jsonLines } from '../support/notes.js'
import { importInternal, nocturned } from '../support/product.js'
import { scenario } from '../support/scenario.js'

const sha256 = (...parts) => parts.reduce((hash, part) => hash.update(part), createHash('sha256')).digest('hex')
const bulkyDrafts = (count) =>
  Array.from({ length: count }, () => ({ domain: 'bulk', content: randomBytes(500).toString('hex') }))

scenario("a lesson's signature and ids check out with node:crypto and another RFC 8785 library", async (world) => {
  const mesh = await world.open('Ada')
  const draft = {
    domain: 'é',
    content: '\u20ac "quoted"\r\n\u0007\u2028😀\\',
    confidence: 1e-7,
    tags: ['\ufb33', '😂'],
  }
  const { id } = await mesh.contribute(draft)
  const { value: record } = await mesh.export().next()

  const { lesson, publication, signature } = record
  const key = Buffer.from(signature.publicKey, 'base64')
  const publicKey = createPublicKey({
    key: { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') },
    format: 'jwk',
  })
  const isSigned = (lesson) => {
    const message = canonicalize({ lesson, publication, timestamp: signature.timestamp })
    return verify(null, Buffer.from(message), publicKey, Buffer.from(signature.sig, 'base64'))
  }
  assert.deepEqual([isSigned(lesson), isSigned({ ...lesson, confidence: 1 })], [true, false])
  assert.deepEqual(
    [lesson.content, id, (await mesh.status()).agentId],
    [draft.content, sha256(key, lesson.id), sha256(key)],
  )
})

scenario("Node's SQLite store passes the conformance suite, run by the shipped wasm", async (world) => {
  const { SqliteStore } = await importInternal('hosts/node/sqlite.js')
  const { loadCore } = await importInternal('hosts/node/wasm.js')
  const store = new SqliteStore(world.path('test.db'))
  world.defer(() => store.close())
  const core = await loadCore()
  assert.equal((await core.checkStore(store)).at(-1), 'deletes')
})

scenario('after a read of a damaged page, other keys still give their own values', async (world) => {
  const { SqliteStore } = await importInternal('hosts/node/sqlite.js')
  const path = world.path('test.db')
  const rows = Array.from({ length: 100 }, (_, n) => [Buffer.from([n]), Buffer.alloc(3000, n)])
  const store = new SqliteStore(path)
  store.write(rows)
  store.close()
  const file = readFileSync(path)
  const page = file.indexOf(rows[80][1]) & ~4095
  const damaged = new SqliteStore(world.file('damaged.db', file.fill(0, page, page + 4096)))
  world.defer(() => damaged.close())

  assert.throws(() => damaged.get(rows[80][0]), /malformed/)
  assert.ok(rows[3][1].equals(damaged.get(rows[3][0])))
})

scenario('a key file that is already there is used, however it was saved, and is never replaced', async (world) => {
  const seed = 'ab'.repeat(32)
  const users = [`${seed}\n`, Buffer.from(`\ufeff${seed.toUpperCase()}\r\n`, 'utf16le')].map((contents, n) => {
    mkdirSync(world.path(`${n}`))
    world.file(`${n}/agent.key`, contents)
    return world.user(`${n}`)
  })
  const { agentId } = await users[0].json('status')
  assert.equal((await users[1].json('status')).agentId, agentId)
  assert.equal((await world.user('2').json('--key', world.path('0/agent.key'), 'status')).agentId, agentId)

  const host = await world.open('0')
  assert.match(
    await users[0].refusal('--key', world.file('other.key', 'cd'.repeat(32)), 'status'),
    /does not hold the key/,
  )
  await host.close()

  for (const [contents, cause] of [
    ['cd'.repeat(32), /does not hold the key that this home was set up with/],
    ['not a key', /64 hex digits/],
  ]) {
    const file = world.file('0/agent.key', contents)
    assert.match(await users[0].refusal('status'), cause)
    assert.equal(readFileSync(file, 'utf8'), contents)
  }
})

scenario('on a full disk a write fails by name, and all that was acknowledged is still there', async (world) => {
  const ada = world.user('Ada')
  const { id } = await ada.json('contribute', '--domain', 'ops', 'Written while there was room')
  const file = world.file('bulk.jsonl', jsonLines(bulkyDrafts(400)))

  const { code, stderr } = await ada.run(['import', file], { fileKiB: 256 })
  assert.deepEqual([code, /disk is full.*STORAGE_FULL/.test(stderr)], [1, true], stderr)
  assert.equal(JSON.parse((await ada.run(['--json', 'get', id], { fileKiB: 256 })).stdout).id, id)
  assert.deepEqual(importCounts(await ada.json('import', '--yes', file)), {
    imported: 400,
    duplicates: 0,
    rejected: [],
  })
})

scenario('a server with a full disk keeps answering, and gets what it refused once it has room', async (world) => {
  const server = await world.server({ fileKiB: 512 })
  const ada = await sdkMember(world, server, 'Ada')
  const bob = await server.member('Bob')
  await ada.contribute({ domain: 'ops', content: 'Written while there was room' })
  await ada.import(bulkyDrafts(600))

  const { outbox, problem } = await ada.status()
  assert.deepEqual([outbox > 0, problem.code], [true, 'STORAGE_FULL'])
  assert.equal((await bob.json('query', 'room')).results.length, 1)
  await server.stop('SIGKILL')
  await server.restart()
  await ada.flush({ timeoutMs: 60_000 })
  assert.equal((await world.user('server').json('export')).length, 601)
})

/** For each kind of damage, a function that does it to a database's bytes, and the error code that it must give. */
const DAMAGES = {
  'an emptied file': [() => Buffer.alloc(0), 'STORAGE_DAMAGED'],
  'a file that is no database': [(bytes) => bytes.fill('junk', 0, 100), 'STORAGE_DAMAGED'],
  'a database cut in half': [(bytes) => bytes.subarray(0, bytes.length / 2), 'STORAGE_DAMAGED'],
  'a database with overwritten pages': [(bytes) => bytes.fill(0xaa, 4096), 'STORAGE_DAMAGED'],
  'a changed byte in the identity': [(bytes) => replaceAll(bytes, '"recoveryKey"', '"recoveryKez"'), 'STORAGE_DAMAGED'],
  'a newer format': [(bytes) => replaceAll(bytes, 'format4', 'format7'), 'FORMAT_TOO_NEW'],
}

function replaceAll(bytes, from, to) {
  assert.ok(bytes.includes(from))
  return Buffer.from(bytes.toString('latin1').replaceAll(from, to), 'latin1')
}

scenario('a damaged or newer database is refused by name in both hosts, and left as it was', async (world, t) => {
  const server = await world.server()
  const node = world.user('server')
  await node.json('import', '--yes', world.file('bulk.jsonl', jsonLines(bulkyDrafts(50))))
  assert.equal(await server.stop('SIGTERM'), 0)
  const file = join(server.home, 'mesh.db')
  const intact = readFileSync(file)

  for (const [name, [damage, code]] of Object.entries(DAMAGES)) {
    await t.test(name, async () => {
      const damaged = damage(Buffer.from(intact))
      writeFileSync(file, damaged)
      const native = await world.run(nocturned, ['--home', server.home, '--port', '0'])
      assert.equal(native.code, 1)
      for (const message of [native.stderr, await node.refusal('query', 'bulk')]) {
        assert.match(message, new RegExp(`^nocturne[^\n]*Nothing was changed[^\n]*\\[${code}]\n$`))
      }
      assert.ok(readFileSync(file).equals(damaged))
    })
  }

  // The file that the native server wrote opens in Node.
  writeFileSync(file, intact)
  assert.equal((await node.json('export')).length, 50)
})
