/** `error`, `warn`, `info` or `debug`. */
export const logLevel = process.env.NOCTURNE_LOG || 'warn'

/** Always to stderr, since stdout may be carrying MCP. A line may quote a peer, so it gets no control characters. */
export function log(line: string): void {
  process.stderr.write(`nocturne-mesh: ${line.replace(/\p{Cc}/gu, ' ')}\n`)
}
