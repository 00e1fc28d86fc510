// For commands that can put members out: they show what would be lost or gained before anything is signed.

import { createInterface } from 'node:readline/promises'
import type { Command } from 'commander'
import type { Effect } from '../../api.generated.js'
import { MeshError } from '../../shared/errors.js'
import { tell } from '../terminal.js'

export interface Caution {
  dryRun?: boolean
  yes?: boolean
}

export function withCaution(command: Command): Command {
  return command
    .option('--dry-run', 'show what would change, and sign nothing')
    .option('-y, --yes', 'do not ask before signing')
}

/** A script is told and not asked. */
export async function cautiously<Outcome extends Effect | { effect: Effect }>(
  { dryRun = false, yes }: Caution,
  act: (dryRun: boolean) => Promise<Outcome>,
): Promise<Outcome> {
  if (!dryRun && !yes) {
    tell(summary(await act(true)))
    if (process.stdin.isTTY && !(await agrees())) throw new MeshError('INVALID_REQUEST', 'nothing was signed')
  }
  return act(dryRun)
}

export function summary(outcome: Effect | { effect: Effect }): string {
  return ('effect' in outcome ? outcome.effect : outcome).summary
}

async function agrees(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, terminal: false })
  process.stderr.write('Sign it? [y/N] ')
  const { value } = await terminal[Symbol.asyncIterator]().next()
  terminal.close()
  return /^y(es)?$/i.test(String(value).trim())
}
