// Moves content to and from the node a block at a time. The node hashes, links and checks the blocks.

import { CHUNK_BYTES, CHUNKS, type Piece, type Pinned } from '../../api.generated.js'
import { concatBytes, fromBase64, toBase64 } from '../../shared/bytes.js'
import { MeshError, messageOf } from '../../shared/errors.js'
import { randomId } from '../../shared/random.js'
import type { Client } from '../client.js'

/** Text is stored as UTF-8, bytes and streams of them as a file, and anything else as DAG-JSON. */
export type Storable =
  string | Uint8Array | ArrayBuffer | Blob | AsyncIterable<Uint8Array> | object | number | boolean | bigint | null

export interface TransferOptions {
  /** Called after each block with the bytes done so far. A stream has no total. */
  onProgress?(progress: { done: number; total: number | undefined }): void
  signal?: AbortSignal
}

export interface StoreOptions extends TransferOptions {
  /** How many servers and storage providers are to keep a copy; 3 by default. */
  minPinners?: number
  /** Lists the CID, so that storage providers can keep copies. Anyone in the mesh can then find and read the content. */
  listed?: boolean
  /** Reads a string as the text of JSON, and stores that as DAG-JSON. */
  json?: boolean
}

const BLOCKS_READ_AHEAD = 4
const MAX_DEPTH = 16

export async function put(client: Client, data: Storable, options: StoreOptions): Promise<Pinned> {
  const { minPinners, listed, json, signal } = options
  const source = json && typeof data === 'string' ? undefined : sourceOf(data)
  const cid = source
    ? await putFile(client, source, options)
    : await client.call('putJson', { json: typeof data === 'string' ? data : toDagJson(data) }, signal)
  return client.call('pin', { cid, minPinners, listed }, signal)
}

interface Source {
  parts: Iterable<Uint8Array> | AsyncIterable<Uint8Array | string>
  total?: number
}

/** Returns the bytes to store as a file, or nothing for a value that is stored as DAG-JSON. */
function sourceOf(data: Storable): Source | undefined {
  const fromBytes = (bytes: Uint8Array) => ({ parts: [bytes], total: bytes.length })
  if (typeof data === 'string') return fromBytes(new TextEncoder().encode(data))
  if (ArrayBuffer.isView(data)) return fromBytes(new Uint8Array(data.buffer, data.byteOffset, data.byteLength))
  if (data instanceof ArrayBuffer) return fromBytes(new Uint8Array(data))
  if (data instanceof Blob) return { parts: slicesOf(data), total: data.size }
  const isStream = typeof data === 'object' && data !== null && Symbol.asyncIterator in data
  return isStream ? { parts: data as AsyncIterable<Uint8Array> } : undefined
}

async function* slicesOf(blob: Blob): AsyncGenerator<Uint8Array> {
  for (let at = 0; at < blob.size; at += CHUNK_BYTES) {
    yield new Uint8Array(await blob.slice(at, at + CHUNK_BYTES).arrayBuffer())
  }
}

async function putFile(
  client: Client,
  { parts, total }: Source,
  { onProgress, signal }: StoreOptions,
): Promise<string> {
  const chunks: string[] = []
  let done = 0
  for await (const chunk of chunksOf(parts)) {
    if (Math.max(done + chunk.length, total ?? 0) > CHUNKS * CHUNK_BYTES) {
      throw new MeshError('TOO_LARGE', 'a file can have 4 GiB at most; split it')
    }
    chunks.push(await client.call('putChunk', { base64: toBase64(chunk) }, signal))
    done += chunk.length
    onProgress?.({ done, total })
  }
  return client.call('linkChunks', { chunks }, signal)
}

/** Cuts bytes into chunks, of which an empty file has one. The buffer is reused, so each is valid until the next. */
async function* chunksOf(parts: Source['parts']): AsyncGenerator<Uint8Array> {
  const chunk = new Uint8Array(CHUNK_BYTES)
  let filled = 0
  for await (const part of parts) {
    let rest = typeof part === 'string' ? new TextEncoder().encode(part) : part
    if (!(rest instanceof Uint8Array)) throw new MeshError('INVALID_REQUEST', 'a stream to store must give bytes')
    while (rest.length > 0) {
      if (filled === CHUNK_BYTES) {
        yield chunk
        filled = 0
      }
      const taken = rest.subarray(0, CHUNK_BYTES - filled)
      chunk.set(taken, filled)
      filled += taken.length
      rest = rest.subarray(taken.length)
    }
  }
  yield chunk.subarray(0, filled)
}

/** Serialises a value with bytes in DAG-JSON's form, and with every digit of a bigint. */
function toDagJson(data: unknown): string {
  const bigintMarker = randomId()
  function replace(this: Record<string, unknown>, key: string, value: unknown): unknown {
    const original = this[key]
    if (original instanceof Uint8Array) return { '/': { bytes: toBase64(original).replace(/=+$/, '') } }
    if (typeof value === 'number' && !Number.isFinite(value)) throw new Error(`${value} is no JSON number`)
    const kind = Object.prototype.toString.call(value).slice(8, -1)
    if (typeof value === 'object' && !['Object', 'Array', 'Null'].includes(kind))
      throw new Error(`a ${kind} has no JSON`)
    return typeof value === 'bigint' ? `${bigintMarker}${value}` : value
  }
  try {
    if (data === undefined || typeof data === 'function') throw new Error('there is nothing to store')
    return JSON.stringify(data, replace).replace(new RegExp(`"${bigintMarker}(-?\\d+)"`, 'g'), '$1')
  } catch (thrown) {
    throw new MeshError('INVALID_REQUEST', `this cannot be stored as JSON: ${messageOf(thrown)}`)
  }
}

/** Yields a file's bytes by walking its tree of blocks, and throws if they do not add up to its stated size. */
export async function* stream(
  client: Client,
  cid: string,
  { onProgress, signal }: TransferOptions,
): AsyncGenerator<Uint8Array> {
  const root = String(cid)
  const read = (link: string) => {
    const piece = client.call('readPiece', { root, cid: link }, signal)
    // A block that is read ahead may fail without ever being awaited.
    piece.catch(() => {})
    return piece
  }
  const top = await read(root)
  let done = 0
  let blocks = 0

  async function* walk({ data, links }: Piece, depth: number): AsyncGenerator<Uint8Array> {
    const bytes = fromBase64(data)
    done += bytes.length
    if (done > top.size || depth > MAX_DEPTH || ++blocks > 4 * CHUNKS) throw malformed(root)
    onProgress?.({ done, total: top.size })
    if (bytes.length > 0) yield bytes
    const ahead = links.splice(0, BLOCKS_READ_AHEAD).map(read)
    for (let next = ahead.shift(); next; next = ahead.shift()) {
      const piece = await next
      ahead.push(...links.splice(0, 1).map(read))
      yield* walk(piece, depth + 1)
    }
  }
  yield* walk(top, 0)
  if (done < top.size) throw malformed(root)
}

export async function retrieve(client: Client, cid: string, options: TransferOptions): Promise<Uint8Array> {
  const parts: Uint8Array[] = []
  for await (const part of stream(client, cid, options)) parts.push(part)
  return concatBytes(parts)
}

function malformed(root: string): MeshError {
  return new MeshError('INVALID_REQUEST', `${root} is a malformed file: its blocks do not add up to its size`)
}
