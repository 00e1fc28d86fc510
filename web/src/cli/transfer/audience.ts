// Says who can read what an import stores.

import type { Visibility, VisibilityCounts } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { count } from '../format.js'

export type Readers = Record<Visibility, string>

const WIDEST_FIRST: Visibility[] = ['public', 'unlisted', 'private']

/** Describes who reads each visibility in this home's mesh, or returns nothing for a home in no mesh. */
export async function readersIn(mesh: Mesh): Promise<Readers | undefined> {
  if (!(await mesh.status()).meshId) return undefined
  const isOpen = (await mesh.policy()).policy.access === 'open'
  return {
    private: 'for you alone on this machine',
    unlisted: "for the mesh's servers and whoever is given an id",
    public: `for ${isOpen ? 'anyone who can reach this open mesh' : 'every member of the mesh'} to find and read`,
  }
}

/** Returns a line for each visibility that some entry has, or with `isForecast` would have. */
export function describeAudience(
  counts: VisibilityCounts,
  readers: Readers | undefined,
  isForecast: boolean,
): string[] {
  return WIDEST_FIRST.filter((visibility) => counts[visibility] > 0).map((visibility) => {
    const presentTense = counts[visibility] === 1 ? 'is' : 'are'
    const verb = isForecast ? 'will be' : presentTense
    const who = readers?.[visibility] ?? 'for you alone on this machine, since this home is in no mesh'
    return `${count(counts[visibility], 'entry', 'entries')} ${verb} ${visibility}, ${who}.`
  })
}
