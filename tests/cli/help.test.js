// The help pages and shell completions of both programs.

import assert from 'node:assert/strict'
import { existsSync } from 'node:fs'
import { dirname } from 'node:path'
import { test } from 'node:test'
import { helpPages, helpSections, PROGRAMS } from '../support/help.js'
import { scenario } from '../support/scenario.js'

const BASH_COMPLETION = '/usr/share/bash-completion/bash_completion'

for (const [program, path] of Object.entries(PROGRAMS)) {
  test(`each command of ${program} has an example, with the flags and arguments that it takes`, async () => {
    const pages = new Map()
    for await (const { name, text } of helpPages(program)) pages.set(name, text)
    assert.ok(pages.has(`${program} key rotate`))

    for (const [name, text] of pages) {
      const { Examples: examples = [] } = helpSections(text)
      assert.ok(examples.length > 0 && examples.every((example) => `${example} `.startsWith(`${name} `)), name)
      for (const example of examples) {
        const command = [...pages.keys()].findLast((name) => `${example} `.startsWith(`${name} `))
        const page = pages.get(command)
        for (const [flag] of example.matchAll(/(?<= )--[\w-]+(?= |$)/g)) assert.match(page, new RegExp(`${flag}\\s`))
        if (/^Usage:.* </.test(page.match(/^Usage:.*/m)[0])) assert.notEqual(example, command)
      }
    }
  })

  scenario(`bash completes the commands and flags of ${program}`, async (world, t) => {
    if (!existsSync(BASH_COMPLETION) && !process.env.CI) return t.skip('bash-completion is not installed')
    const complete = async (...words) => {
      const script = `
        source ${BASH_COMPLETION}
        source <("$1" completions bash)
        COMP_WORDS=("$@") COMP_CWORD=$(($# - 1)) COMP_LINE="$*" COMP_POINT=\${#COMP_LINE}
        "$(complete -p "$1" | sed -E 's/.*-F ([^ ]+).*/\\1/')" "$1" "\${@: -1}" "\${@: -2:1}"
        echo "\${COMPREPLY[@]}"`
      const env = { PATH: `${dirname(path)}:${process.env.PATH}` }
      return (await world.run('bash', ['-c', script, '-', program, ...words], { env })).stdout.trim()
    }
    assert.equal(await complete('fed'), 'federation')
    assert.equal(await complete('key', 'rot'), 'rotate')
    assert.equal(await complete('invite', '--dev'), '--device')
  })
}
