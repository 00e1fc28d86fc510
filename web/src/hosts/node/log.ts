import { visible } from '../../shared/visible.js'

/** The level of the core's log: `error`, `warn`, `info` or `debug`. */
export const logLevel = process.env.NOCTURNE_LOG || 'warn'

/** Writes to stderr, since stdout may carry MCP. The text may quote a peer, so it is escaped and kept on one line. */
export function log(line: string): void {
  process.stderr.write(`nocturne-mesh: ${visible(line.replace(/\s/g, ' '))}\n`)
}
