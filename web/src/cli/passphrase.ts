import { createInterface } from 'node:readline'
import { Writable } from 'node:stream'
import { MeshError } from '../shared/errors.js'
import { readText } from './input.js'

/** It is never an argument, which other users could see. */
export async function readPassphrase(prompts: string[]): Promise<string> {
  if (process.env.NOCTURNE_PASSPHRASE) return process.env.NOCTURNE_PASSPHRASE
  if (!process.stdin.isTTY) return (await readText('-', 'passphrase')).split(/\r?\n/)[0] ?? ''

  const noEcho = new Writable({ write: (_chunk, _encoding, done) => done() })
  const terminal = createInterface({ input: process.stdin, output: noEcho, terminal: true })
  const lines = terminal[Symbol.asyncIterator]()
  const answers = new Set<string>()
  try {
    for (const prompt of prompts) {
      process.stderr.write(prompt)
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
