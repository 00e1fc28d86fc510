// Says who can read what an import stores, and asks before it shares anything that nobody chose to share.

import { createInterface } from 'node:readline/promises'
import type { Visibility, VisibilityCounts } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { count } from '../knowledge/describe.js'

export type Readers = Record<Visibility, string>

const WIDEST_FIRST: Visibility[] = ['public', 'unlisted', 'private']

/** Who reads each visibility in this home's mesh. A home in no mesh gives `undefined`. */
export async function readersIn(mesh: Mesh): Promise<Readers | undefined> {
  if (!(await mesh.status()).meshId) return undefined
  const isOpen = (await mesh.policy()).policy.access === 'open'
  return {
    private: 'for you alone on this machine',
    unlisted: "for the mesh's servers and whoever is given an id",
    public: `for ${isOpen ? 'anyone who can reach this open mesh' : 'every member of the mesh'} to find and read`,
  }
}

/** One line for each visibility that some entry has, or with `isForecast` would have. */
export function describeAudience(
  counts: VisibilityCounts,
  readers: Readers | undefined,
  isForecast: boolean,
): string[] {
  return WIDEST_FIRST.filter((visibility) => counts[visibility] > 0).map((visibility) => {
    const verb = isForecast ? 'will be' : counts[visibility] === 1 ? 'is' : 'are'
    const who = readers?.[visibility] ?? 'for you alone on this machine, since this home is in no mesh'
    return `${count(counts[visibility], 'entry', 'entries')} ${verb} ${visibility}, ${who}.`
  })
}

export async function agreesToShare(): Promise<boolean> {
  const terminal = createInterface({ input: process.stdin, output: process.stderr, terminal: false })
  process.stderr.write('What others have read cannot be taken back. Import and share? [y/N] ')
  const { value } = await terminal[Symbol.asyncIterator]().next()
  terminal.close()
  return /^y(es)?$/i.test(String(value).trim())
}
