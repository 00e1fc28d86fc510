// Asks the user questions. Prompts go to stderr, so that stdout has only the command's result.

import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { MeshError } from '../shared/errors.js'
import { readText } from './input.js'

/** Resolves to the trimmed answer, or to nothing if the input has ended. */
export async function prompt(question: string): Promise<string | undefined> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, terminal: false })
  process.stderr.write(question)
  const line = await terminal[Symbol.asyncIterator]().next()
  terminal.close()
  return line.done ? undefined : line.value.trim()
}

/** Asks a question whose default answer is no. */
export async function confirm(question: string): Promise<boolean> {
  return /^y(es)?$/i.test((await prompt(`${question} [y/N] `)) ?? '')
}

/**
 * Reads a passphrase from the environment, stdin or the terminal, where it is asked for once for each prompt. It is
 * never an argument, which other users could see.
 */
export async function readPassphrase(prompts: string[]): Promise<string> {
  if (process.env.NOCTURNE_PASSPHRASE) return process.env.NOCTURNE_PASSPHRASE
  if (!process.stdin.isTTY) return (await readText('-', 'passphrase')).split(/\r?\n/)[0] ?? ''

  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() })
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true })
  const lines = terminal[Symbol.asyncIterator]()
  const answers = new Set<string>()
  try {
    for (const question of prompts) {
      process.stderr.write(question)
      const { done, value } = await lines.next()
      process.stderr.write('\n')
      if (done) throw new MeshError('INVALID_REQUEST', 'no passphrase was given')
      answers.add(value)
    }
  } finally {
    terminal.close()
  }
  if (answers.size > 1) throw new MeshError('INVALID_REQUEST', 'the two passphrases differ; try again')
  return [...answers].join('')
}
