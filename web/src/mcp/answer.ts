import type { CallToolResult } from '@modelcontextprotocol/server'
import { toMeshError } from '../errors.js'
import type { Mesh } from '../mesh.js'

const ERROR_CHARACTERS = 1000

/** Makes a tool's handler of work that gives text. A failure becomes a tool error with its code. */
export type Answer = <Input>(
  work: (mesh: Mesh, input: Input) => Promise<string>,
) => (input: Input) => Promise<CallToolResult>

export function answering(open: () => Promise<Mesh>): Answer {
  return (work) => async (input) => {
    try {
      return { content: [{ type: 'text', text: await work(await open(), input) }] }
    } catch (thrown) {
      const { code, message } = toMeshError(thrown)
      return { isError: true, content: [{ type: 'text', text: `${code}: ${message.slice(0, ERROR_CHARACTERS)}` }] }
    }
  }
}
