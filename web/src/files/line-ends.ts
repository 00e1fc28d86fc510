// Converts the line ends of Windows and of old Macs to `\n`.

/** Converts a text that comes in parts, where a line end may be split between two of them. */
export async function* withUnixLineEnds(parts: AsyncIterable<string>): AsyncGenerator<string> {
  let lineEnd: RegExp | undefined
  let carried = ''
  for await (const part of parts) {
    const text = carried + part
    lineEnd ??= lineEndOf(text)
    carried = text.slice(-2).match(/\r*$/)?.[0] ?? ''
    yield text.slice(0, text.length - carried.length).replace(lineEnd, '\n')
  }
  yield lineEnd ? carried.replace(lineEnd, '\n') : ''
}

export function countLineEnds(text: string): number {
  let count = 0
  for (let at = text.indexOf('\n'); at >= 0; at = text.indexOf('\n', at + 1)) count++
  return count
}

/**
 * Returns a pattern for the text's line ends. A lone `\r` counts only if the first line ends in one. Python on Windows
 * may write two before a `\n`.
 */
function lineEndOf(text: string): RegExp {
  return /^[^\r\n]*\r(?!\r?\n)/.test(text) ? /\r\n?/g : /\r\r?\n/g
}
