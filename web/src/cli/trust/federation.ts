// The subcommands of `federation`.

import { type Command, Option } from 'commander'
import type { FederatedNode, TrustLevel } from '../../api.generated.js'
import { shortTime } from '../../shared/display.js'
import { withMesh } from '../context.js'
import { oneLine, table } from '../format.js'

interface AddOptions {
  trust?: TrustLevel
  url?: string
  directory?: boolean
  name?: string
}

const TRUST_HELP =
  "full also syncs and passes on others' lessons; none shuts it out (default: full, or limited for a directory)"

export function addFederationCommands(federation: Command): void {
  federation
    .command('add')
    .description('as a founder, vouch for an outside node; with a URL, your servers also send it every public lesson')
    .argument('<node>', 'its URL, its MESH node id, or its public key in base64 or hex')
    .addOption(new Option('--trust <level>', TRUST_HELP).choices(['full', 'limited', 'none']))
    .option('--url <url>', 'where to announce to it, search it and sync from it')
    .option('--directory', 'it is a MESH directory')
    .option('--name <name>', 'the name that is shown with its lessons')
    .action((node: string, { trust: trustLevel, name: label, ...options }: AddOptions, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.federate(node, { ...options, trustLevel, label }), (changed) => describeNodes([changed])),
      ),
    )

  federation
    .command('remove')
    .description('take back your word on a node, which hides its lessons')
    .argument('<node>', 'its URL, its name, or the start of its node id')
    .action((node: string, _, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.defederate(node), (changed) => describeNodes([changed])),
      ),
    )

  federation
    .command('list', { isDefault: true })
    .description('list the outside nodes')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.federation(), describeNodes)))
}

function describeNodes(nodes: FederatedNode[]): string {
  const rows = nodes.map(({ nodeId, label, trustLevel, vouchedBy, url, directory, lastSeen, problem, queued }) => [
    nodeId,
    label ?? '',
    trustLevel ?? (vouchedBy.length > 0 ? 'needs more founders' : 'not trusted'),
    `${url ?? ''}${directory ? ' (directory)' : ''}`,
    problem ? oneLine(problem) : lastSeen ? `seen ${shortTime(lastSeen)}` : '',
    queued ? 'queued until a server is in reach' : '',
  ])
  return rows.length === 0 ? 'No outside node has been named.' : table(rows)
}
