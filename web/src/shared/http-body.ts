// Reads the body of an HTTP request or response without holding more than a limit in memory.

import { concatBytes } from './bytes.js'

/**
 * Reads at most `limit + 1` bytes, so that the caller can tell a body that is too long by its length. With `drain`, the
 * rest is read and discarded, which leaves the connection able to carry a response.
 */
export async function readBounded(
  chunks: AsyncIterable<Uint8Array>,
  limit: number,
  drain = false,
): Promise<Uint8Array> {
  const kept: Uint8Array[] = []
  let length = 0
  for await (const chunk of chunks) {
    if (length <= limit) kept.push(chunk.subarray(0, limit + 1 - length))
    length += chunk.length
    if (length > limit && !drain) break
  }
  return concatBytes(kept)
}

/** Reads a response's body as UTF-8, and throws if it has more than `limit` bytes. */
export async function readResponseText(chunks: AsyncIterable<Uint8Array>, limit: number): Promise<string> {
  const bytes = await readBounded(chunks, limit)
  if (bytes.length > limit) throw new Error(`its answer is over ${limit} bytes`)
  return new TextDecoder().decode(bytes)
}
