// Reads the body of an HTTP request or response without holding more than a limit.

/** Keeps one byte past the limit, by which the caller can tell. With `drain` it reads to the end all the same. */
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
  const bytes = new Uint8Array(Math.min(length, limit + 1))
  let at = 0
  for (const chunk of kept) {
    bytes.set(chunk, at)
    at += chunk.length
  }
  return bytes
}

export async function readAnswer(chunks: AsyncIterable<Uint8Array>, limit: number): Promise<string> {
  const bytes = await readBounded(chunks, limit)
  if (bytes.length > limit) throw new Error(`its answer is over ${limit} bytes`)
  return new TextDecoder().decode(bytes)
}
