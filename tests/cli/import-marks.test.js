// What another tool marks as private, ignored or discarded never reaches another member.

import assert from 'node:assert/strict'
import { execFileSync } from 'node:child_process'
import { join, relative } from 'node:path'
import { draftsOf, filesIn, privateHome } from '../support/imports.js'
import { cliMember } from '../support/members.js'
import { jsonLines } from '../support/notes.js'
import { seededRandom } from '../support/random.js'
import { scenario } from '../support/scenario.js'

const contents = (entries) => entries.map(({ content }) => content)

/** A member with `share`, which imports as public, and with the contents that are `shared` and `kept` private. */
async function importingMember(world) {
  const ada = await cliMember(world, await world.server(), 'Ada')
  return {
    ...ada,
    async share(...args) {
      const { stdout, stderr } = await ada.run(['--json', 'import', '--visibility', 'public', ...args])
      assert.notEqual(stdout, '', stderr)
      return { ...JSON.parse(stdout), stderr }
    },
    shared: async () => contents((await draftsOf(ada.mesh)).filter(({ visibility }) => visibility)),
    kept: async () => contents((await draftsOf(ada.mesh)).filter(({ visibility }) => !visibility)),
  }
}

/** Runs git, which reads no configuration but the test's own. */
function git(world, cwd, ...args) {
  const env = { PATH: process.env.PATH, HOME: world.folder, GIT_CONFIG_NOSYSTEM: '1' }
  return execFileSync('git', args, { cwd, env, encoding: 'utf8', stdio: 'pipe' })
}

scenario('a mark anywhere on a note keeps all of it private', async (world) => {
  const ada = await importingMember(world)
  const marked = {
    'page.md': 'title:: Plans\npublic:: false\n\n- quince',
    'block.md': '- An outline\n- quince\n  private:: true',
    'second.md': '---\nslug: a\nprivate: false\n---\n\n---\nprivate: true\n---\nquince 1',
    'late.md': '<!-- generated -->\n---\nconfidential: yes\n---\nquince 2',
    'nested.md': '---\nmetadata:\n  isPrivate: True\n---\nquince 3',
    'typed.md': '---\ntype: personal\n---\nquince 4',
    'label.md': '%% private %%\nquince 5',
    'range.md': '<!-- private:start -->\nquince 6\n<!-- private:end -->',
    'unclosed.md': 'Text %% quince 7',
    'callout.md': 'Text\n\n> [!private]\n> quince 8',
    'Private/diary.md': 'quince 9',
  }
  const { stderr, keptPrivate } = await ada.share(world.makeFolder('notes', { ...marked, 'open.md': 'For all' }))
  assert.deepEqual(await ada.shared(), ['For all'])
  assert.deepEqual(
    keptPrivate.map(({ file }) => relative(world.path('notes'), file)).sort(),
    Object.keys(marked).sort(),
  )
  assert.match(stderr, /never closed: unclosed\.md/)
})

scenario("a wrapper's mark reaches each of its rows, and a mark in a cell its row", async (world) => {
  const ada = await importingMember(world)
  const wrappers = [
    { memories: [{ text: '1' }], scope: 'personal' },
    { visibility: 'private', memories: [{ text: '2' }] },
    { private: true, entities: [{ name: 'Ada', entityType: 'person', observations: ['3', '4'] }] },
    { total: 3, deleted: 2, memories: [{ text: '5', embedding: Array(100_000).fill(0.123456789) }] },
  ]
  for (const wrapper of wrappers) await ada.share(world.file('in.json', JSON.stringify(wrapper)))
  await ada.share(world.file('in.csv', `content,metadata\n6,"{'tier': 'a', 'private': True}"\n7,None\n`))
  assert.deepEqual(await ada.kept(), ['1', '2', '3', '4', '6'])
  assert.deepEqual(await ada.shared(), ['5', '7'])
})

scenario('hidden text is cut out of a note, and code is left as it is', async (world) => {
  const ada = await importingMember(world)
  const code = '```bat\nfor %%a in (*) do echo %%a <!-- x -->\n```\n\n    %% indented %%\n\nUse `%%` and `<private>`.'
  const { stderr } = await ada.share(
    world.makeFolder('notes', {
      'a.md': `# One %% quince %%\n\n1 stays %% quince %% whole. %%quince%%\n\n%%\nquince\n\n\`\`\`\n%%\n\`\`\`\n%%\n\n${code}\n`,
      'b.md':
        '2 stays\r\n<!-- quince\r\n# quince -->\r\nwhole<PRIVATE>quince <private>in</private> quince</private>.\r\n',
      'c.mdx': '3 is 100%% sure {/* quince */}\n\n[//]: # (quince)\n',
      'd.md': '- 4\n\t- ```sh\n\t  printf %% %%\n\t  ```\n',
    }),
  )
  assert.deepEqual(await ada.shared(), [
    '- 4\n\t- ```sh\n\t  printf %% %%\n\t  ```',
    `1 stays whole.\n\n${code}`,
    '2 stays\nwhole.',
    '3 is 100%% sure',
  ])
  assert.doesNotMatch(JSON.stringify(await draftsOf(ada.mesh)), /quince/)
  assert.match(stderr, /hidden text were cut out of: .*a\.md, .*b\.md, .*c\.mdx\./)
})

scenario('what git, another tool or a name sets aside is skipped, and the report says why', async (world) => {
  const ada = await privateHome(world)
  const reasons = {
    'above.md': 'ignored by .gitignore',
    'CLAUDE.local.md': "one person's local notes",
    'cursor.md': 'ignored by .cursorignore',
    'excluded.md': 'ignored by .git/info/exclude',
    'global.md': "ignored by git's global excludes",
    'inner/scratch': 'ignored by .gitignore',
    Journal: "ignored by Obsidian's excluded files",
    'tmp-1.md': "ignored by Obsidian's excluded files",
    hg: 'ignored by .hgignore',
    'logseq/bak': 'old copies',
    py311: 'installed packages',
    Trash: 'trash',
    '04 Archive': 'archived',
    vendor: "other people's code",
  }
  const notes = Object.keys(reasons).map((path) => [path.endsWith('.md') ? path : `${path}/note.md`, `From ${path}`])
  const root = world.makeFolder('project/docs', {
    ...Object.fromEntries(notes),
    '../.gitignore': '\ufeffabove.md\r\n',
    '.cursorignore': 'cursor.md\n!above.md',
    '.prettierignore': '*.md',
    '.obsidian/app.json': '{"userIgnoreFilters": ["Journal/", "/^tmp-[0-9]/"]}',
    '.hgignore': '^hg$\nsyntax: glob\n*.orig',
    'inner/.gitignore': 'scratch/\n!above.md',
    'inner/above.md': 'Wanted',
    'py311/pyvenv.cfg': '',
  })
  git(world, world.path('project'), 'init')
  world.makeFolder('project/.git', { 'info/exclude': 'excluded.md' })
  git(world, root, 'config', '--global', 'core.excludesFile', '~/my ignores')
  world.file('my ignores', 'global.md')

  const { leftOut, stderr } = await ada.import(root)
  const named = leftOut
    .filter(({ reason }) => reason !== 'hidden')
    .map(({ file, reason }) => [relative(root, file), reason])
  assert.deepEqual(Object.fromEntries(named), reasons)
  assert.match(stderr, /Skipped as ignored by \.gitignore: above\.md, inner.scratch\./)
  assert.deepEqual(contents(await ada.entries()), ['Wanted'])
  assert.equal((await ada.import([root, '--no-ignore'])).imported, notes.length)
})

scenario('an ignored path that is named outright is imported as private', async (world) => {
  const ada = await importingMember(world)
  const root = world.makeFolder('project', {
    '.gitignore': 'scratch/\n*.csv\nskipped.md',
    'scratch/a.md': '1',
    'scratch/skipped.md': 'Never',
    'rows.csv': 'content\n2',
    'AGENTS.local.md': '3',
  })
  for (const path of ['scratch', 'rows.csv', 'AGENTS.local.md']) {
    assert.match((await ada.share(join(root, path))).stderr, /Kept back, because its path .*--no-ignore/)
  }
  assert.deepEqual([await ada.kept(), await ada.shared()], [['1', '2', '3'], []])
  await ada.share(join(root, 'rows.csv'), '--no-ignore')
  assert.deepEqual(await ada.shared(), ['2'])
})

scenario('under random ignore files, an import takes the notes that git would add', async (world) => {
  const below = seededRandom(7)
  const pick = (items) => items[below(items.length)]
  const folders = ['', 'a/', 'a/b/', 'b/', 'b/a/', 'c [1]/', 'c [1]/b/']
  const patterns = [
    'a',
    'b/',
    '/a',
    'x.md',
    '/y.md',
    '*.md',
    '*',
    '*/',
    'a/b',
    '**/b/x.md',
    'b/**',
    'c*',
    'X.md',
    '?.md',
  ]
  const files = {}
  for (let tree = 0; tree < 40; tree++) {
    for (const path of folders) {
      for (const name of ['x.md', 'y.md']) files[`t${tree}/${path}${name}`] = `t${tree}/${path}${name}`
      const lines = Array.from({ length: below(3) }, () => pick(['', '!']) + pick(patterns))
      files[`t${tree}/${path}.gitignore`] = lines.join('\n')
    }
  }
  const root = world.makeFolder('trees', files)
  git(world, root, 'init')
  const wanted = git(world, root, 'ls-files', '-z', '--others', '--exclude-standard', '*.md')
    .split('\0')
    .filter(Boolean)
  assert.ok(wanted.length > 100 && wanted.length < 500)
  const ada = await privateHome(world)
  await ada.import(root)
  assert.deepEqual(contents(await ada.entries()), wanted.sort())
})

scenario('what its source has discarded is left out, in every format', async (world) => {
  const ada = await privateHome(world)
  const gone = [
    { trashed: true },
    { isArchived: 'Yes' },
    { deleted_at: '2024-01-05 10:00:00' },
    { in_trash: 1 },
    { invalid_at: 1700000000 },
    { superseded_by: 12 },
    { is_latest: 'False' },
    { State: 'DEPRECATED' },
    { status: 'Superseded by ADR-9' },
    { metadata: { deleted: true } },
    { tags: ['go', 'archived'] },
    { valid_until: '2020-01-01' },
  ]
  const standing = [
    { deleted_at: null, archived: false, trashed: 'False', active: true },
    { deleted_at: 'None', superseded_by: 'NULL', invalid_at: '0001-01-01T00:00:00Z' },
    { invalid_at: '2999-01-01' },
    { status: 'accepted', tags: ['deprecated'] },
    { status: 'rejected promises are logged' },
  ]
  const rows = [
    ...gone.map((row) => ({ ...row, content: 'Gone' })),
    ...standing.map((row, n) => ({ ...row, content: `${n}` })),
  ]
  const { code, leftOut, stderr } = await ada.import(world.file('in.jsonl', jsonLines(rows)))
  assert.deepEqual([code, leftOut.map(({ line }) => line)], [0, gone.map((_, n) => n + 1)])
  assert.match(stderr, /Skipped as discarded \(deleted_at\): line 3\./)

  await ada.import(world.file('in.csv', 'content,Archived\nGone,x\n5,\n'))
  await ada.import(
    world.file('in.json', JSON.stringify({ activeNotes: [{ content: '6' }], trashedNotes: [{ content: 'Gone' }] })),
  )
  await ada.import(
    world.makeFolder('decisions', {
      'matter.md': '---\nstatus: rejected\n---\nGone',
      'section.md': '# 1. Queue\n\n## Status\n\nAccepted\n\nSuperseded by [2. Table](2.md)\n\n## Context\n\nGone',
      'line.md': '# Queue\n\n* **Status:** Deprecated\n\nGone',
      'page.md': 'archived:: true\n\n- Gone',
      'banner.md': '> **Note:** This document is obsolete.\n\nGone',
      'code.md': '7\n\n```yaml\nstatus: rejected\n```',
    }),
  )
  assert.deepEqual(
    (await ada.entries()).map(({ content }) => content[0]),
    [...'01234567'],
  )
  assert.equal((await ada.import([world.path('in.csv'), '--include-discarded'])).imported, 1)
})

scenario("an entry's own domain, tags and comments are no marks when its export is read back", async (world) => {
  const ada = await privateHome(world)
  const bob = await privateHome(world, 'Bob')
  const texts = ['<!-- stays -->', 'Status: rejected', '---\na: b\n---\nc', '%% stays %%']
  const domains = ['archive', 'vendor/a', 'trash', 'null']
  await ada.mesh.import(texts.map((content, n) => ({ domain: domains[n], content, tags: ['archived'] })))
  await ada.json('export', '--format', 'markdown', '--out', world.path('notes'))
  assert.equal(filesIn(world.path('notes')).length, 4)
  await bob.import(world.path('notes'))
  assert.deepEqual(await bob.entries(), await ada.entries())
})

scenario('in a mesh, a script has to say that an import may be shared', async (world) => {
  const ada = await importingMember(world)
  const file = world.file('in.csv', 'content\n1\n')
  assert.match(await ada.refusal('import', file), /every member.*--visibility.*--yes/)
  assert.deepEqual(await draftsOf(ada.mesh), [])
  assert.equal((await ada.json('import', '--yes', file)).visibility.public, 1)
})

scenario('in a mesh, a terminal is shown what would be shared, and is asked', async (world, t) => {
  if (process.platform !== 'linux') return t.skip("it needs util-linux's script for a terminal")
  const ada = await importingMember(world)
  const file = world.file('in.csv', 'content,private\n1,\n2,yes\n')
  const answer = (input) => ada.runOnTerminal(['import', file], { input })
  const refused = await answer('\n')
  assert.match(refused.stdout, /1 entry will be public.*1 entry will be private.*\[y\/N\].*nothing was imported/s)
  assert.deepEqual([refused.code, await draftsOf(ada.mesh)], [1, []])
  assert.equal((await answer('y\n')).code, 0)
  assert.deepEqual([await ada.shared(), await ada.kept()], [['1'], ['2']])
})
