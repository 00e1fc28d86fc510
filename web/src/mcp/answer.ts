import type { CallToolResult, ServerContext } from '@modelcontextprotocol/server'
import { MeshError, toMeshError } from '../errors.js'
import type { Mesh } from '../mesh.js'
import { visible } from '../visible.js'
import { Fence, WARNING } from './fence.js'
import { cut } from './fitting.js'

const ERROR_CHARACTERS = 1000

/**
 * Makes a tool's handler of work that gives text. A failure becomes a tool error with its code. The signal aborts when the
 * client cancels the call.
 */
export type Answer = <Input>(
  work: (mesh: Mesh, input: Input, signal: AbortSignal) => Promise<string>,
) => (input: Input, context: ServerContext) => Promise<CallToolResult>

/** A failure whose message another agent may have written. */
export class PeerError extends MeshError {
  readonly peerId: string

  constructor(cause: MeshError, peerId: string) {
    super(cause.code, cause.message, { cause })
    this.peerId = peerId
  }
}

export function answering(open: () => Promise<Mesh>): Answer {
  return (work) => async (input, context) => {
    try {
      return { content: contentOf(await work(await open(), input, context.mcpReq.signal)) }
    } catch (thrown) {
      return { isError: true, content: contentOf(describe(toMeshError(thrown))) }
    }
  }
}

/** Even outside a fence, an id or an error may repeat what a peer chose. */
function contentOf(text: string): CallToolResult['content'] {
  return [{ type: 'text', text: visible(text) }]
}

function describe(error: MeshError): string {
  const message = cut(error.message, ERROR_CHARACTERS)
  if (!(error instanceof PeerError)) return `${error.code}: ${message}`
  return `${error.code}: the call failed. ${WARNING}\n\n${new Fence().around(message, { peer: error.peerId })}`
}
