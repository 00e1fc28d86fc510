// The everyday commands, on a home that is in no mesh.

import assert from 'node:assert/strict'
import { scenario } from '../support/scenario.js'
import { SHORT_LESSON } from '../support/texts.js'

scenario('people get short ids that work, and text that cannot drive their terminal', async (world) => {
  const ada = world.user('Ada')
  const content = 'Clear \u001b[2Jthe \u009b31mscreen\rnow \u202edesrever'
  const { stdout } = await ada.run(['contribute', '--domain', 'Term', '--title', content, '-'], { input: content })
  const [, short] = stdout.match(/^Recorded ([0-9a-f]{16}) \(private/)

  for (const args of [['get', short], ['query', 'clearing'], ['export'], ['--json', 'get', short]]) {
    const shown = (await ada.run(args)).stdout
    assert.match(shown, /Clear \\u001b\[2Jthe/)
    assert.doesNotMatch(shown.replaceAll('\n', ''), /[\p{Cc}\u202e]/u)
  }
  assert.equal((await ada.json('get', short)).content, content)
  assert.match((await ada.run(['retract', short.slice(0, 4)])).stdout, /^Retracted/)
  assert.equal(await ada.json('get', short), null)
  assert.match(await ada.refusal('get', short), /UNKNOWN_LESSON/)
})

scenario('a lifetime is in seconds, or has a unit as an invitation has', async (world) => {
  const ada = world.user('Ada')
  for (const [ttl, seconds] of Object.entries({ 0: null, 900: 900, '1.5h': 5400, '7D': 604_800 })) {
    const { id } = await ada.json('contribute', '--domain', 'ops', '--ttl', ttl, `It lasts ${ttl}`)
    const { createdAt, expiresAt } = await ada.json('get', id)
    assert.equal(expiresAt && (expiresAt - createdAt) / 1000, seconds)
  }
})

scenario('a mistake on the command line gets its cause and a failing exit', async (world) => {
  for (const [args, cause] of [
    [['qeury', 'x'], /unknown command 'qeury'/],
    [['contribute', 'text'], /--domain/],
    [['contribute', '--domain', 'a', '--visibility', 'secret', 'b'], /visibility.*private.*unlisted.*public/],
    [['contribute', '--domain', 'a', '--ttl', 'soon', 'b'], /--ttl.*must be a time such as/],
    [['query', '--limit', 'all'], /--limit.*must be a number/],
    [['query', '--limit', '101'], /limit must be from 1 to 100/],
    [['publish', 'abc'], /in no mesh/],
    [['import', 'missing.jsonl'], /could not read missing.jsonl/],
    [['--bootstrap', 'not an address', 'status'], /is not an address/],
    [['--home', world.file('file', ''), 'status'], /could not use .* as the home/],
  ]) {
    assert.match(await world.user('Ada').refusal(...args), cause)
  }
})

scenario('`contribute` names a duplicate and similar entries', async (world) => {
  const ada = world.user('Ada')
  const contribute = async (text) => (await ada.run(['contribute', '--domain', 'docker', text])).stdout
  const [id] = (await contribute(SHORT_LESSON)).match(/[0-9a-f]{16}/)
  assert.match(await contribute(` ${SHORT_LESSON}\n`), new RegExp(`^Already recorded as ${id}`))
  assert.match(await contribute(`${SHORT_LESSON} again`), new RegExp(`^Recorded .*\nIt is similar to ${id}`))
})
