import { visible } from '../../shared/visible.js'

/** `error`, `warn`, `info` or `debug`. */
export const logLevel = process.env.NOCTURNE_LOG || 'warn'

/** Always to stderr, since stdout may be carrying MCP. A line may quote a peer, so it stays one line and hides nothing. */
export function log(line: string): void {
  process.stderr.write(`nocturne-mesh: ${visible(line.replace(/\s/g, ' '))}\n`)
}
