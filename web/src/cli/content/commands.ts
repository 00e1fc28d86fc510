// The commands for stored files: `put`, `cat`, `pins`, `unpin` and `offer`.

import { once } from 'node:events'
import type { Command } from 'commander'
import { CHUNK_BYTES } from '../../api.generated.js'
import type { Mesh } from '../../sdk/mesh.js'
import { MeshError } from '../../shared/errors.js'
import { commaSeparated, number } from '../arguments.js'
import { type GlobalOptions, withMesh } from '../context.js'
import { count, describeSize } from '../format.js'
import { openBytes, readText } from '../input.js'
import type { ProgressBar } from '../terminal.js'
import { printNotice, printPart, progressBar } from '../terminal.js'
import { describeOffer, describePins } from './describe.js'

interface PutOptions {
  dagJson?: boolean
  minPinners?: number
  listed?: boolean
}

export function addContentCommands(program: Command): void {
  program
    .command('put')
    .description('store a file and print its CID, with which any member can read it')
    .argument('<file>', 'up to 4 GiB, or - for stdin')
    .option('--dag-json', 'read it as JSON, and store that as DAG-JSON')
    .option('--min-pinners <n>', 'how many servers and storage providers are to keep it (default: 3)', number)
    .option('--listed', 'let storage providers keep it, by listing its CID to everyone in the mesh')
    .action(async (path: string, { dagJson, minPinners, listed }: PutOptions, command) => {
      const { data, size } = dagJson ? { data: await readText(path), size: undefined } : openBytes(path)
      await withMesh(command, async (mesh, print) => {
        const bar = transferBar()
        const stored = await mesh
          .put(data, { json: dagJson, minPinners, listed, onProgress: ({ done }) => bar.update({ done, total: size }) })
          .finally(bar.clear)
        print(stored.cid, String)
        printNotice(`Stored ${describeSize(stored.size)}, ${await describeCopies(mesh, stored.copies)}.`)
      })
    })

  program
    .command('cat')
    .description('write the content with this CID to stdout, checking every block')
    .argument('<cid>', 'from `put`, or the start of one from `pins`')
    .action((cid: string, _, command) =>
      withMesh(command, async (mesh) => {
        const wholeCid = (await findPinByPrefix(mesh, cid)) ?? cid.trim()
        if (process.stdout.isTTY) await showAsText(mesh, wholeCid)
        else await writeBytes(mesh, wholeCid)
      }),
    )

  program
    .command('pins')
    .description('list the content that this agent keeps')
    .action((_, command) => withMesh(command, async (mesh, print) => print(await mesh.pins(), describePins)))

  program
    .command('unpin')
    .description('delete content here, and on the servers unless another member has pinned it')
    .argument('<cid>', 'one from `pins`, or its start')
    .action((given: string, _, command) =>
      withMesh(command, async (mesh, print) => {
        const cid = await findPinByPrefix(mesh, given)
        if (!cid) throw new MeshError('UNKNOWN_CONTENT', 'that is not the CID of one pin; `pins` lists them')
        await mesh.unpin(cid)
        print(null, () => `Unpinned ${cid}.`)
      }),
    )

  program
    .command('offer')
    .description('show or change what this node does for others while it runs; it is remembered')
    .option('--storage <size>', 'keep listed content that lacks copies, as in 500MB, and mirror every room; 0 stops')
    .option('--mirror <a,b>', 'the rooms whose whole history to keep', commaSeparated)
    .option('--no-mirror', 'mirror none')
    .option('--relay', 'carry circuits between members whenever this node has a --port')
    .option('--no-relay', 'carry none')
    .action(({ storage, mirror }: { storage?: string; mirror?: string[] | false }, command: Command) => {
      const { relay } = command.optsWithGlobals<GlobalOptions>()
      // Here `--relay` is stored for later runs, so this run needs no port.
      program.setOptionValue('relay', undefined)
      return withMesh(command, async (mesh, print) =>
        print(await mesh.offer({ storage, relay, mirror: mirror === false ? [] : mirror }), describeOffer),
      )
    })
}

/** Returns the CID of the only pin that starts with the given text, if there is exactly one. */
async function findPinByPrefix(mesh: Mesh, given: string): Promise<string | undefined> {
  const start = given.trim()
  const [pin, other] = (await mesh.pins()).filter(({ cid }) => start !== '' && cid.startsWith(start))
  return other ? undefined : pin?.cid
}

async function describeCopies(mesh: Mesh, copies: number): Promise<string> {
  if (copies > 0) return `on ${count(copies, 'server')}`
  const inMesh = (await mesh.status()).meshId !== null
  return inMesh ? 'on this machine only, until it runs with a server in reach' : 'on this machine only'
}

async function writeBytes(mesh: Mesh, cid: string): Promise<void> {
  const bar = transferBar()
  // A closed pipe ends the process on the spot.
  process.once('exit', bar.clear)
  try {
    for await (const bytes of mesh.stream(cid, { onProgress: bar.update })) {
      if (!process.stdout.write(bytes)) await once(process.stdout, 'drain')
    }
  } finally {
    bar.clear()
  }
}

async function showAsText(mesh: Mesh, cid: string): Promise<void> {
  const decoder = new TextDecoder('utf-8', { fatal: true })
  const notText = () => new MeshError('INVALID_REQUEST', 'this is not UTF-8 text; add `> FILE` to save it')
  const decode = (bytes?: Uint8Array) => {
    if (bytes?.includes(0)) throw notText()
    try {
      return decoder.decode(bytes, { stream: bytes !== undefined })
    } catch {
      throw notText()
    }
  }
  let endsLine = true
  for await (const bytes of mesh.stream(cid)) {
    const text = decode(bytes)
    printPart(text)
    endsLine = text.endsWith('\n')
  }
  printPart(decode() + (endsLine ? '' : '\n'))
}

/** Returns a progress bar that appears only from the second block on, since one block takes no time. */
function transferBar(): { update(progress: { done: number; total: number | undefined }): void; clear(): void } {
  let bar: ProgressBar | undefined
  return {
    update({ done, total }) {
      if (done > CHUNK_BYTES) bar ??= progressBar(total, describeSize)
      bar?.update(done)
    },
    clear() {
      bar?.clear()
      bar = undefined
    },
  }
}
