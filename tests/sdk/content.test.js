// Files and DAG-JSON, stored by their CIDs.

import assert from 'node:assert/strict'
import { createHash, randomBytes } from 'node:crypto'
import { existsSync, readdirSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { importBytes } from 'ipfs-unixfs-importer'
import { launchBrowser } from '../support/browser.js'
import { editStoredValues } from '../support/homes.js'
import { browserMember, sdkMember, sdkMembers, spawnWithMesh } from '../support/members.js'
import { firstLine } from '../support/processes.js'
import { checkout } from '../support/product.js'
import { scenario } from '../support/scenario.js'
import { eventually, waitForPeers } from '../support/wait.js'

const VECTORS = join(checkout, '../shared/data/vectors/dag-json')
const CHUNK = 256 * 1024

const sha256 = (bytes) => createHash('sha256').update(bytes).digest('hex')
const ipfsCid = async (bytes) => (await importBytes(bytes, { put: (cid) => cid })).cid.toString()

scenario('DAG-JSON has the CIDs of the IPLD fixtures', async (world, t) => {
  if (!existsSync(VECTORS) && process.env.CI !== 'true') return t.skip(`${VECTORS} is missing`)
  const mesh = await world.open('Ada')
  const names = readdirSync(VECTORS).filter((name) => name.endsWith('.dag-json'))
  assert.ok(names.length > 100)
  for (const name of names) {
    const text = readFileSync(join(VECTORS, name), 'utf8')
    const cid = await mesh.store(text, { json: true })
    assert.deepEqual([`${cid}.dag-json`, Buffer.from(await mesh.retrieve(cid)).toString()], [name, text])
  }
})

scenario("files have IPFS's CIDs, and memory does not grow with them", async (world, t) => {
  const server = await world.server()
  const ada = await sdkMember(world, server, 'Ada')
  const cids = []
  // The last needs a second level of links.
  for (const size of [0, 1, CHUNK, CHUNK + 1, 5e6, 175 * CHUNK]) {
    const bytes = randomBytes(size)
    cids.push(await ada.store(bytes))
    assert.equal(cids.at(-1), await ipfsCid(bytes), `${size} bytes`)
  }

  await server.member('Bob')
  const measurePeakMemory = async (mesh, cids) => {
    const peaks = []
    for (const cid of cids) {
      let pieces = 0
      let peak = 0
      for await (const _ of mesh.stream(cid)) {
        if (++pieces % 8 > 0) continue
        gc()
        // The wasm's memory is external.
        peak = Math.max(peak, process.memoryUsage().heapUsed + process.memoryUsage().external)
      }
      peaks.push(peak)
    }
    console.log(JSON.stringify(peaks))
    await mesh.close()
  }
  // The wasm's memory grows in steps and never shrinks, so the first read takes it to its working size.
  const reads = [cids.at(-2), ...cids.slice(-2)]
  const [, small, large] = JSON.parse(await firstLine(spawnWithMesh(world, 'Bob', measurePeakMemory, reads)))
  t.diagnostic(`peak memory: ${small} bytes for 5 MB, and ${large} for 46 MB`)
  assert.ok(large - small < 20e6, 'under half of the difference in size')
})

scenario('20 MB are retrieved after their author has left, past servers that give wrong blocks', async (world) => {
  const first = await world.server()
  const second = await first.provisionServer('second')
  const [ada, bob] = await sdkMembers(world, first, 'Ada', 'Bob')
  const bea = await browserMember(world, await launchBrowser(world), first, 'Bea')
  await waitForPeers(ada, 2)
  const bytes = randomBytes(20e6)
  const { cid, copies } = await ada.put(bytes)
  assert.deepEqual([cid, copies], [await ipfsCid(bytes), 2])
  await ada.close()

  // One server has wrong bytes in the even blocks, and the other in the odd ones.
  for (const [n, server] of [first, second].entries()) {
    await server.stop('SIGTERM')
    assert.ok(editStoredValues(server.home, 'B', (block, index) => index % 2 === n && block.fill(0, 100, 200)) > 35)
  }
  await first.restart()
  await waitForPeers(bob, 1)
  await assert.rejects(bob.retrieve(cid), { code: 'UNREACHABLE' })

  await second.restart()
  await waitForPeers(bob, 2)
  const progress = []
  assert.equal(sha256(await bob.retrieve(cid, { onProgress: (step) => progress.push(step) })), sha256(bytes))
  assert.deepEqual([progress[1], progress.at(-1).done], [{ done: CHUNK, total: 20e6 }, 20e6])

  await bea.waitForFunction(async () => (await mesh.status()).peers === 2)
  const digest = async (cid) => [...new Uint8Array(await crypto.subtle.digest('SHA-256', await mesh.retrieve(cid)))]
  assert.equal(Buffer.from(await bea.evaluate(digest, cid)).toString('hex'), sha256(bytes))
})

scenario('a storage provider keeps what a full server cannot, and drops it once it is unpinned', async (world) => {
  const server = await world.server({ args: ['--max-storage', '1MB'] })
  const [ada, bob, sam] = await sdkMembers(world, server, 'Ada', 'Bob', 'Sam')
  await sam.offer({ storage: '10MB' })
  const bytes = randomBytes(2e6)
  await assert.rejects(ada.store(bytes, { listed: true }), { code: 'STORAGE_FULL', message: /on this node only/ })
  const cid = await ipfsCid(bytes)
  await eventually('Sam has it', async () => (await sam.pins()).some((pin) => pin.cid === cid))
  await sam.flush()
  await ada.close()
  assert.equal(sha256(await bob.retrieve(cid)), sha256(bytes))

  const reopened = await world.open('Ada')
  await reopened.unpin(cid)
  await eventually('Sam has dropped it', async () => (await sam.offer()).used < 1e5)
  await assert.rejects(bob.retrieve(cid), { code: 'UNKNOWN_CONTENT' })
})

scenario("a revoked member's pins stop taking up the server's quota", async (world) => {
  // Content may take half of the quota, which is room for one of the two files.
  const server = await world.server({ args: ['--max-storage', '1MB'] })
  const ada = await sdkMember(world, server, 'Ada')
  const eve = await sdkMember(world, server, 'Eve')
  await eve.store(randomBytes(400_000))
  const bytes = randomBytes(400_000)
  await assert.rejects(ada.store(bytes), { code: 'STORAGE_FULL' })

  await server.json('revoke', eve.operatorId, '--yes')
  const { copies } = await eventually("there is room for Ada's file", () => ada.put(bytes).catch(() => false))
  assert.equal(copies, 1)
})
