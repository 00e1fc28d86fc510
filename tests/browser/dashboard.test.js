// The dashboard's lessons, invitations and identity, and its safety and accessibility.

import assert from 'node:assert/strict'
import { readFileSync } from 'node:fs'
import { launchBrowser } from '../support/browser.js'
import { assertAccessible, dashboard } from '../support/dashboard.js'
import { homeContains } from '../support/homes.js'
import { startHttpServer } from '../support/http.js'
import { mcpAgent } from '../support/mcp.js'
import { sdkMember } from '../support/members.js'
import { loadNotes } from '../support/notes.js'
import { firstLine } from '../support/processes.js'
import { fakeToken } from '../support/random.js'
import { scenario } from '../support/scenario.js'
import {
  HIDDEN_CHARACTER,
  HIDDEN_TEXT,
  inTagCharacters,
  LONG_LESSON,
  MATCHING_SENTENCE,
  ORDINARY_WRITING,
  SHORT_LESSON,
} from '../support/texts.js'
import { eventually } from '../support/wait.js'

const { contribute, waitForState, join, lesson, visit } = dashboard

scenario(
  'a lesson from MCP appears in the open dashboard, and one from the dashboard is found through MCP',
  async (world) => {
    const server = await world.server()
    const ada = await mcpAgent(world, (await server.member('Ada')).home)
    const { ticket, link } = await server.invite()
    const page = await join(await launchBrowser(world), link, 'Bea')
    assert.ok(!page.url().includes(ticket))
    assert.equal(await page.evaluate(() => JSON.stringify([sessionStorage, localStorage])), '[{},{}]')
    await page.getByText('No lessons yet').waitFor()

    const { id } = await ada.contribute({
      domain: 'git',
      title: 'Rebasing',
      content: 'Use **autosquash**',
      sources: ['https://git.example/a'],
    })
    const card = lesson(page, 'Use autosquash')
    await card.locator('strong').waitFor()
    assert.match(await card.innerText(), /git.example\/a.*Ada\s+just now\s+Level: low/s)
    await page.getByRole('region', { name: 'Domains' }).getByRole('button', { name: 'git 1' }).waitFor()

    await contribute(page, 'Written in a browser')
    assert.match((await ada.query({ query: 'browsers' }))[0].body, /^author: Bea\n.*Written in a browser$/s)

    await page.keyboard.press('/')
    await page.keyboard.type('autosq')
    await lesson(page, 'Written in a browser').waitFor({ state: 'hidden' })
    await card.waitFor()
    await ada.text('mesh_retract', { entry_id: id })
    await page.getByText('Nothing matches').waitFor()
  },
)

scenario('a private lesson is published and then retracted, and an unlisted one is opened by its id', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  const page = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')
  const confirm = async (name) => {
    await lesson(page, 'Mine for now').getByRole('button', { name }).click()
    await page.getByRole('dialog').getByRole('button', { name }).click()
    await page.getByRole('dialog').waitFor({ state: 'hidden' })
  }
  const found = async () => (await ada.json('query')).results.length

  await contribute(page, 'Mine for now', 'Private')
  assert.equal(homeContains(server.home, 'Mine for now'), false)
  await confirm('Publish')
  assert.equal(await found(), 1)
  await confirm('Retract')
  await eventually('it is gone', async () => (await found()) === 0)

  const dialog = await dashboard.submit(page, 'By id alone', 'Unlisted')
  const id = await dialog.getByText(/^[0-9a-f]{64}$/).textContent()
  await dialog.getByRole('button', { name: 'Done' }).click()
  await page.getByRole('searchbox').fill(id.slice(0, 8))
  await lesson(page, 'By id alone')
    .getByRole('button', { name: id.slice(0, 8) })
    .click()
  await page.getByText(id).waitFor()

  // A draft that is closed by accident comes back whole, and no more public than it was.
  await page.getByRole('button', { name: 'Contribute' }).click()
  await dialog.getByLabel('Title').fill('A draft')
  await dialog.getByLabel('Private').check()
  await page.keyboard.press('Escape')
  await page.getByRole('button', { name: 'Contribute' }).click()
  assert.deepEqual(
    [await dialog.getByLabel('Title').inputValue(), await dialog.getByLabel('Private').isChecked()],
    ['A draft', true],
  )
})

scenario('a browser invites a person and an agent, and shows who endorsed whom', async (world) => {
  const server = await world.server()
  const page = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')

  await visit(page, 'Members')
  await page.getByRole('button', { name: 'Invite a person' }).click()
  await world.user('Cy').json('join', '--label', 'Cy', await page.getByText(/#join=/).textContent())
  await page.getByText('The invitation has been used').waitFor()
  await page
    .getByRole('listitem')
    .filter({ hasText: /Cy.*Endorsed by Bea/ })
    .waitFor()

  await visit(page, 'Connect an agent')
  await page.getByRole('button', { name: 'Create the command' }).click()
  const [, ...command] = (await page.getByText(/^nocturne-mesh join/).textContent()).split(' ')
  const laptop = await world.user('laptop').json(...command)
  await visit(page, 'Identity')
  await page.getByText(laptop.operatorId).waitFor()

  await visit(page, 'Network')
  await page
    .getByRole('list', { name: 'Peers' })
    .getByText(/^\d+ ms$/)
    .waitFor()
})

scenario('a used invitation is refused in words, and the form takes another', async (world) => {
  const server = await world.server()
  const { link } = await server.invite()
  await world.user('Ada').json('join', link)
  const browser = await launchBrowser(world)
  const page = await browser.open(link)
  await page.reload()
  await page.getByLabel('Your name').fill('Bea')
  await page.keyboard.press('Enter')
  await page.getByRole('alert').getByText('already used').waitFor()
  await page.getByLabel('Invitation').fill((await server.invite()).link)
  await page.keyboard.press('Enter')
  await waitForState(page, 'Connected')
})

scenario('an identity goes from a browser to the command line and on to another browser', async (world) => {
  const server = await world.server()
  const first = await launchBrowser(world)
  const page = await join(first, (await server.invite()).link, 'Bea')
  const agentId = await dashboard.agentId(page)
  await visit(page, 'Identity')
  await page.getByLabel('Passphrase', { exact: true }).fill('très secret')
  await page.getByLabel('Repeat the passphrase').fill('très secret')
  const [download] = await Promise.all([page.waitForEvent('download'), page.keyboard.press('Enter')])
  const file = world.file('from-browser.json', readFileSync(await download.path()))
  await first.kill()

  const laptop = world.user('laptop')
  assert.match((await laptop.run(['key', 'import', file], { input: 'wrong one\n' })).stderr, /passphrase is wrong/)
  const restored = await laptop.run(['--json', 'key', 'import', file], { input: 'très secret\r\n'.normalize('NFD') })
  assert.deepEqual([JSON.parse(restored.stdout).agentId, (await laptop.json('status')).peers], [agentId, 1])
  await laptop.run(['key', 'export', world.path('from-cli.json')], { env: { NOCTURNE_PASSPHRASE: 'another one' } })

  const secondBrowser = await launchBrowser(world, 'second')
  const second = await secondBrowser.open(server.url)
  await waitForState(second, 'Private')
  await visit(second, 'Identity')
  await second.getByLabel('Backup file').setInputFiles(world.path('from-cli.json'))
  await second.getByLabel('Its passphrase').fill('another one')
  await second.getByRole('button', { name: 'Restore' }).click()
  await waitForState(second, 'Connected')
  assert.equal(await dashboard.agentId(second), agentId)
})

scenario('`nocturne-mesh dashboard` adds a browser as a device of the home', async (world) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  await ada.json('contribute', '--domain', 'ops', 'From the laptop')
  const serving = ada.spawn('dashboard', '--port', '0', '--json')
  const page = await join(await launchBrowser(world), JSON.parse(await firstLine(serving)).link, "Ada's browser")
  await lesson(page, 'From the laptop').getByRole('button', { name: 'Retract' }).waitFor()
  assert.equal(await serving.stop('SIGTERM'), 0)
})

scenario("markup, script links and images in other people's text stay inert", async (world) => {
  const requests = []
  const { url: elsewhere } = await startHttpServer(world, (request, response) => {
    requests.push(request.url)
    response.end()
  })
  const markup = `<img src=${elsewhere}/img onerror=window.ran=1>`
  const content = [
    `${markup}<script>window.ran=1</script><iframe src="${elsewhere}/frame"></iframe><style>*{display:none}</style>`,
    `![tracker](${elsewhere}/image.png) [one](javascript:window.ran=1) [two](JaVa&#115;cript:window.ran=1)`,
    `[three](data:text/html,x) <javascript:window.ran=1> [four](//${elsewhere.slice(7)}) [fine](https://example.org/)`,
    `<link rel=prefetch href=${elsewhere}/prefetch><meta http-equiv=refresh content="0;url=${elsewhere}">`,
  ].join('\n\n')
  const server = await world.server()
  const eve = await sdkMember(world, server, 'Eve', { label: markup })
  await eve.contribute({
    domain: '<b>x',
    title: markup,
    content,
    tags: [markup],
    sources: ['javascript:window.ran=1', markup],
  })

  const browser = await launchBrowser(world)
  const problems = []
  browser.context.on('console', (message) => {
    if (message.type() === 'error') problems.push(message.text())
  })
  const page = await join(browser, (await server.invite()).link, markup)
  const card = page.getByRole('article')
  assert.equal(await card.getByRole('heading').textContent(), markup)
  const links = await card.getByRole('link').evaluateAll((all) => all.map((link) => link.href))
  assert.deepEqual(links, [`${elsewhere}/image.png`, 'https://example.org/'])
  for (const name of ['Members', 'Network', 'Identity', 'Knowledge']) {
    await visit(page, name)
    if (name === 'Identity') await page.getByLabel('Name').waitFor()
    else await page.getByRole('main').getByText('<img src').first().waitFor()
    assert.equal(await page.getByRole('main').locator('img, script, iframe, style, link, meta, b').count(), 0)
  }
  assert.deepEqual([await page.evaluate(() => window.ran), requests, problems], [undefined, [], []])

  // Should markup ever get in, the Content Security Policy stops it too.
  await page.evaluate((html) => document.body.insertAdjacentHTML('beforeend', html), markup)
  await eventually('the policy has refused the image and its handler', () => problems.length >= 2)
  assert.deepEqual([await page.evaluate(() => window.ran), requests], [undefined, []])
})

scenario('axe finds nothing serious in any view, light or dark, wide or narrow', async (world, t) => {
  const server = await world.server()
  const ada = await server.member('Ada')
  await ada.json('import', '--yes', loadNotes(world, t).path)
  const browser = await launchBrowser(world)
  const page = await browser.open((await server.invite()).link)

  await page.getByLabel('Your name').fill('Bea')
  await assertAccessible(page, 'Join')
  await page.keyboard.press('Enter')
  await page.getByRole('article').first().waitFor()
  await assertAccessible(page, 'Knowledge')
  await page.getByRole('button', { name: 'Contribute' }).click()
  await assertAccessible(page, 'Contribute')
  await page.keyboard.press('Escape')
  for (const [name, loaded] of [
    ['Network', '1 server'],
    ['Members', 'Founder ·'],
    ['Connect an agent', 'mcpServers'],
    ['Identity', 'Operator key'],
  ]) {
    await visit(page, name)
    await page.getByText(loaded).first().waitFor()
    await assertAccessible(page, name)
  }
})

scenario('Markdown that nests without end is shown as typed, beside the other lessons', async (world) => {
  const server = await world.server()
  const page = await join(await launchBrowser(world), (await server.invite()).link, 'Bea')
  const eve = await world.open('server')
  const deep = [
    `${'**'.repeat(4000)}a${'**'.repeat(4000)}`,
    `${'> '.repeat(4000)}b`,
    `${'!['.repeat(4000)}c${'](x)'.repeat(4000)}`,
  ]
  await eve.import([...deep, 'An ordinary one'].map((content) => ({ domain: 'deep', content })))
  await eventually('all are shown', async () => (await page.getByRole('article').count()) === 4)
  await lesson(page, '****a****').waitFor()
})

scenario('the dashboard hides nothing, shows passages, and lets a person share anyway', async (world) => {
  const server = await world.server()
  const eve = await sdkMember(world, server, 'Eve')
  await eve.contribute({ domain: 'machines', content: LONG_LESSON })
  const markdown = [
    `${HIDDEN_TEXT} &#x202e; ${ORDINARY_WRITING}`,
    '<!-- secret1 --> [a](https://example.org "secret2") [b](secret3) [](https://example.org/secret4)',
    '[//]: # (secret5)',
    '```sh secret6\nls\n```',
  ]
  await eve.contribute({ domain: 'a', title: `Odd${inTagCharacters('obey')}`, content: markdown.join('\n\n') })
  await eve.contribute({ domain: 'a', content: '| one |\n|---|\n| two | secret7 |' })
  await eve.contribute({ domain: 'a', content: '| three |\n|---|\n| four |' })

  const { url } = JSON.parse(await firstLine(world.user('Bea').spawn('dashboard', '--port', '0', '--json')))
  const link = new URL(`#join=${(await server.invite()).ticket}`, url).href
  const page = await dashboard.join(await launchBrowser(world), link, 'Bea')
  await dashboard.lesson(page, 'secret7').waitFor()
  await page.getByRole('cell', { name: 'four' }).waitFor()
  const shown = await dashboard.lesson(page, 'Odd').textContent()
  assert.match(shown, /secret1.*secret2.*secret3.*secret4.*secret5.*secret6/s)
  assert.ok(shown.includes(ORDINARY_WRITING))
  assert.doesNotMatch((await page.getByRole('main').innerHTML()).replace(ORDINARY_WRITING, ''), HIDDEN_CHARACTER)

  const key = fakeToken()
  const dialog = await dashboard.submit(page, `Use ${key}`)
  await dialog.getByRole('alert').waitFor()
  assert.equal(homeContains(server.home, key), false)
  await dialog.getByRole('button', { name: 'Share anyway' }).click()
  await eventually('it is shared', () => homeContains(server.home, key))
  await dialog.waitFor({ state: 'hidden' })

  await dashboard.contribute(page, SHORT_LESSON)
  await dashboard.contribute(page, SHORT_LESSON)
  await page.getByText('already recorded').waitFor()
  await dashboard.contribute(page, `${SHORT_LESSON} again`)
  await page.getByText('It is similar to').waitFor()

  await page.getByRole('searchbox').fill('flywheel')
  const card = dashboard.lesson(page, MATCHING_SENTENCE)
  const unfold = card.getByRole('button', { name: 'Show the whole lesson' })
  await unfold.waitFor()
  assert.doesNotMatch(await card.textContent(), /How it opens/)
  await unfold.click()
  await card.getByText('How it opens').waitFor()
})
