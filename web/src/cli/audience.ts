// Says, before an import starts, who will be able to read it.

import type { Visibility } from '../api.js'
import type { Fields } from '../files/fields.js'
import { isRecord } from '../files/record.js'
import type { Mesh } from '../mesh.js'
import { count } from './describe.js'

/** In order of reach. */
const VISIBILITIES: Visibility[] = ['private', 'unlisted', 'public']

export async function describeAudience(mesh: Mesh, entries: Fields[], ceiling: Visibility = 'public'): Promise<string> {
  const amount = (n: number) => count(n, 'entry', 'entries')
  if (!(await mesh.status()).meshId) {
    return `${amount(entries.length)} will be private, for you alone on this machine, since this home is in no mesh.`
  }
  const isOpen = (await mesh.policy()).policy.access === 'open'
  const readers = {
    private: 'for you alone on this machine',
    unlisted: "for the mesh's servers and whoever is given an id",
    public: `for ${isOpen ? 'anyone who can reach this open mesh' : 'every member of the mesh'} to find and read`,
  }
  const reaches = entries.map((entry) => {
    const own = isRecord(entry) ? entry.publication.visibility : (entry.visibility ?? ceiling)
    // One that is misspelt gets -1, and the node will refuse it.
    return Math.min(VISIBILITIES.indexOf(own as Visibility), VISIBILITIES.indexOf(ceiling))
  })
  const lines = VISIBILITIES.flatMap((visibility, reach) => {
    const n = reaches.filter((it) => it === reach).length
    return n === 0 ? [] : `${amount(n)} will be ${visibility}, ${readers[visibility]}.`
  })
  return lines.reverse().join('\n')
}
