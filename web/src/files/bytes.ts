// Reads a path that a user has typed, where `-` is stdin. No input is ever held whole unless it has a limit.

import { createReadStream, statSync } from 'node:fs'
import { resolveUserPath } from '../hosts/node/paths.js'
import { MeshError, messageOf } from '../shared/errors.js'

export const MIB = 1024 * 1024
/** How much of a pipe is remembered, since a pipe cannot be opened a second time. */
const REPLAY_BYTES = 32 * MIB

/** Reads a whole input. It gives `undefined` as soon as there is more than `limit`, without waiting for the end. */
export async function readBytes(path: string, limit: number): Promise<Buffer | undefined> {
  const chunks: Buffer[] = []
  let size = 0
  for await (const chunk of chunksOf(path)) {
    size += chunk.length
    if (size > limit) return undefined
    chunks.push(chunk)
  }
  return Buffer.concat(chunks)
}

/** A file or a pipe that is read in blocks, and can be read again from its start. */
export class Input {
  /** The size in bytes. A pipe has none. */
  readonly size: number | undefined
  readonly isFolder: boolean
  /** How far the latest reading has come, in bytes. */
  position = 0
  #pipe: AsyncGenerator<Buffer> | undefined
  #replayBuffer: Buffer[] | undefined = []

  constructor(readonly path: string) {
    try {
      const stats = path === '-' ? undefined : statSync(resolveUserPath(path))
      this.size = stats?.isFile() ? stats.size : undefined
      this.isFolder = stats?.isDirectory() ?? false
    } catch (thrown) {
      throw unreadable(path, thrown)
    }
  }

  /**
   * Reads from the start. With `isPreview` another reading will follow, so a pipe that is too long to replay is
   * refused.
   */
  async *blocks(isPreview = false): AsyncGenerator<Buffer> {
    let position = 0
    for await (const block of this.size === undefined ? this.#replay(isPreview) : blocksOf(this.path)) {
      position += block.length
      this.position = position
      yield block
    }
  }

  /** Lets go of a pipe that was not read to its end, which would keep the process alive. */
  async close(): Promise<void> {
    await this.#pipe?.return(undefined)
  }

  async *#replay(isPreview: boolean): AsyncGenerator<Buffer> {
    this.#pipe ??= blocksOf(this.path)
    for (let index = 0; ; index++) {
      const remembered = this.#replayBuffer?.[index]
      if (remembered) {
        yield remembered
        continue
      }
      if (index * MIB >= REPLAY_BYTES) {
        if (isPreview) {
          const cause = `${nameOf(this.path)} has to be read twice, and is a pipe with over ${REPLAY_BYTES / MIB} MiB`
          throw new MeshError('TOO_LARGE', `${cause}; save it as a file, and import that`)
        }
        this.#replayBuffer = undefined
      }
      const next = await this.#pipe.next()
      if (next.done) return
      this.#replayBuffer?.push(next.value)
      yield next.value
    }
  }
}

export function nameOf(path: string): string {
  return path === '-' ? 'the input' : path
}

export function unreadable(path: string, cause: unknown): MeshError {
  return new MeshError('INVALID_REQUEST', `could not read ${nameOf(path)} (${messageOf(cause)})`)
}

export async function* chunksOf(path: string, highWaterMark?: number): AsyncGenerator<Buffer> {
  try {
    yield* path === '-' ? process.stdin : createReadStream(resolveUserPath(path), { highWaterMark })
  } catch (thrown) {
    throw unreadable(path, thrown)
  }
}

/** Reads blocks of at least 1 MiB, except for the last, however the system delivers the bytes. */
async function* blocksOf(path: string): AsyncGenerator<Buffer> {
  let chunks: Buffer[] = []
  let size = 0
  for await (const chunk of chunksOf(path)) {
    chunks.push(chunk)
    size += chunk.length
    if (size < MIB) continue
    yield Buffer.concat(chunks)
    chunks = []
    size = 0
  }
  if (size > 0) yield Buffer.concat(chunks)
}
