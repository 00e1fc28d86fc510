// For commands that can remove members: shows what would be lost or gained before anything is signed.

import type { Command } from 'commander'
import type { Effect } from '../../api.generated.js'
import { MeshError } from '../../shared/errors.js'
import { confirm } from '../prompt.js'
import { printNotice } from '../terminal.js'

export interface PreviewFlags {
  dryRun?: boolean
  yes?: boolean
}

export function addPreviewFlags(command: Command): Command {
  return command
    .option('--dry-run', 'show what would change, and sign nothing')
    .option('-y, --yes', 'do not ask before signing')
}

/** Shows the effect of a dry run, asks if there is a terminal, and then signs. `--yes` skips the first two. */
export async function previewThenSign<Outcome extends Effect | { effect: Effect }>(
  { dryRun = false, yes }: PreviewFlags,
  sign: (dryRun: boolean) => Promise<Outcome>,
): Promise<Outcome> {
  if (!dryRun && !yes) {
    printNotice(describeEffect(await sign(true)))
    if (process.stdin.isTTY && !(await confirm('Sign it?')))
      throw new MeshError('INVALID_REQUEST', 'nothing was signed')
  }
  return sign(dryRun)
}

export function describeEffect(outcome: Effect | { effect: Effect }): string {
  return ('effect' in outcome ? outcome.effect : outcome).summary
}
