// The command `edge`, which writes or updates the Wrangler project of a server on Cloudflare.

import { type Command, InvalidArgumentError } from 'commander'
import { MeshError } from '../../shared/errors.js'
import { withMesh } from '../context.js'
import { printNotice } from '../terminal.js'
import { type EdgeOptions, EdgeProject, SECRETS_FILE } from './project.js'

export function addEdgeCommand(program: Command): void {
  program
    .command('edge')
    .description('write a Wrangler project that runs a server of your mesh on Cloudflare, or update one')
    .requiredOption('--out <folder>', 'a new folder, or one that this command wrote')
    .option('--name <name>', "the Worker's name, and the server's label", workerName, 'nocturne-relay')
    .option('--relay-only', 'connect members, and store no entries')
    .action(({ out, ...options }: EdgeOptions & { out: string }, command: Command) =>
      withMesh(command, async (mesh, print) => {
        const { meshId } = await mesh.status()
        if (!meshId) throw new MeshError('INVALID_REQUEST', 'this node is in no mesh; run `init` or `join` first')
        const project = new EdgeProject(out)
        project.check(meshId)
        const updated = project.exists
        // This first write fails before a server is certified that would never run.
        project.ignoreSecrets()
        // A project whose secret is missing came from git, and the relay that is deployed has its identity already.
        if (!updated && !project.hasSecret) {
          const { ticket } = await mesh.provision({ label: options.name })
          project.writeSecret(meshId, ticket)
        }
        project.writeCode(options)

        if (updated && (options.relayOnly || command.getOptionValueSource('name') === 'cli')) {
          printNotice('--name and --relay-only apply to a new project; this one keeps its wrangler.jsonc.')
        }
        const steps = updated ? stepsAfterUpdate(project) : firstSteps(project)
        const done = `${updated ? 'Updated' : 'Wrote'} the relay in ${project.path}.`
        const secret = `${SECRETS_FILE} has its key, and is kept out of git.`
        const summary = `${done} ${project.hasSecret ? secret : 'It keeps the identity that it was deployed with.'} Next:`
        print({ out: project.path, updated, steps }, () =>
          [summary, '', ...steps.map((step) => `  ${step}`)].join('\n'),
        )
      }),
    )
}

function firstSteps(project: EdgeProject): string[] {
  return [
    ...stepsAfterUpdate(project),
    'nocturne-mesh --bootstrap URL status    # with the URL that Wrangler prints',
    'nocturne-mesh invite --via URL --wait',
  ]
}

function stepsAfterUpdate({ path, hasSecret }: EdgeProject): string[] {
  const deploy = hasSecret
    ? `deploy --secrets-file ${SECRETS_FILE}    # or, to try it here: npx wrangler dev`
    : 'deploy'
  return [`cd ${/^[\w./-]+$/.test(path) ? path : `'${path.replaceAll("'", "'\\''")}'`}`, `npx wrangler ${deploy}`]
}

function workerName(text: string): string {
  if (/^[a-z0-9]([a-z0-9-]{0,61}[a-z0-9])?$/.test(text)) return text
  throw new InvalidArgumentError(
    'It must be up to 63 lower-case letters, digits and hyphens, with no hyphen at an end.',
  )
}
