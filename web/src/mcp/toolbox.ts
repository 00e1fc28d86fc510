// Puts tools on an MCP server. Every call goes the same way: its arguments are read, the tool runs, and the answer names
// whatever had no effect. A failure becomes a tool error with its code.

import type { CallToolResult, McpServer, StandardSchemaWithJSON } from '@modelcontextprotocol/server'
import * as z from 'zod'
import type { Mesh } from '../sdk/mesh.js'
import { MeshError, toMeshError } from '../shared/errors.js'
import { isEmpty } from '../shared/literals.js'
import { visible } from '../shared/visible.js'
import { describeUnknown, type Input, type Parameters, readArguments, type ToolSignature } from './arguments.js'
import { Fence, WARNING } from './fence.js'
import { cut, paragraphs } from './fitting.js'

const ERROR_CHARACTERS = 1000

/** MCP clients decide by these whether to ask the user first, so every tool states all four. */
interface Annotations {
  readOnlyHint: boolean
  /** Whether a call can remove or replace something, and not only add. */
  destructiveHint: boolean
  /** Whether the same call a second time has no further effect. */
  idempotentHint: boolean
  /** Whether a call can reach beyond the mesh's members: guests, federated nodes, or whatever a handler does. */
  openWorldHint: boolean
}

export const READ_ONLY = { readOnlyHint: true, destructiveHint: false, idempotentHint: true }

/** Text for the model, or an object to be sent as JSON. */
export type Outcome = string | object

/** The fields in which the node's own answer already names what it ignored. */
interface NodeNotices {
  ignored?: string[]
  notices?: string[]
}

export interface Tool<Shape extends Parameters> extends ToolSignature<Shape> {
  description: string
  annotations: Annotations
  /** Optional parameters that nearly every call needs, so that models are told to give them. */
  listedAsRequired?: string[]
  /**
   * Says that the tool deals with unknown arguments itself. Otherwise one that only reads names them in its answer, and
   * any other refuses them, since what it does cannot be taken back.
   */
  takesUnknown?: true
  /** Says that a read which arrives while this runs has to wait for it, as the next line of a script expects. */
  changesEntries?: true
  run(mesh: Mesh, input: Input<Shape>, call: Call): Promise<Outcome>
}

export interface Call {
  /** Aborts when the client cancels the call. */
  signal: AbortSignal
  unknown: Record<string, unknown>
  /** Has the answer name one of the unknown arguments as ignored. */
  ignore(name: string): void
  /** Says which parameters this kind of call uses. The answer names any other that was given. */
  usesOnly(kind: string, parameters: string[]): void
}

/** A failure whose message another agent may have written. */
export class PeerError extends MeshError {
  readonly peerId: string

  constructor(cause: MeshError, peerId: string) {
    super(cause.code, cause.message, { cause })
    this.peerId = peerId
  }
}

export class Toolbox {
  readonly #server: McpServer
  readonly #open: () => Promise<Mesh>
  readonly #runningChanges = new Set<Promise<string>>()

  constructor(server: McpServer, open: () => Promise<Mesh>) {
    this.#server = server
    this.#open = open
  }

  add<Shape extends Parameters>(tool: Tool<Shape>): void {
    const { name, description, annotations, parameters, listedAsRequired = [] } = tool
    const config = { description, annotations, inputSchema: permissiveSchema(parameters, listedAsRequired) }
    this.#server.registerTool(name, config, async (given, context) => {
      if (annotations.readOnlyHint) await Promise.allSettled(this.#runningChanges)
      const answer = this.#call(tool, given, context.mcpReq.signal)
      if (tool.changesEntries) this.#runningChanges.add(answer)
      try {
        return { content: contentOf(await answer) }
      } catch (thrown) {
        return toolError(toMeshError(thrown))
      } finally {
        this.#runningChanges.delete(answer)
      }
    })
  }

  async #call<Shape extends Parameters>(tool: Tool<Shape>, given: object, signal: AbortSignal): Promise<string> {
    const { input, unknown } = readArguments(tool, given)
    const ignored = tool.takesUnknown ? [] : Object.keys(unknown)
    if (ignored.length > 0 && !tool.annotations.readOnlyHint) {
      throw new MeshError('INVALID_REQUEST', `${describeUnknown(tool, ignored)} Nothing was done.`)
    }

    const unused: string[] = []
    const notices: string[] = []
    const usesOnly = (kind: string, used: string[]) => {
      unused.push(...Object.keys(input).filter((name) => !used.includes(name) && !isEmpty(input[name])))
      if (unused.length > 0) notices.push(`Ignored: ${unused.join(', ')}. ${kind} takes only ${used.join(', ')}.`)
    }
    const ignore = (name: string) => ignored.push(name)
    const outcome = await tool.run(await this.#open(), input, { signal, unknown, ignore, usesOnly })

    const fromNode: NodeNotices = typeof outcome === 'string' ? {} : outcome
    ignored.push(...(fromNode.ignored ?? []))
    if (ignored.length > 0) notices.push(`Ignored: ${describeUnknown(tool, ignored)}`)
    if (typeof outcome === 'string') return paragraphs([outcome, ...notices])
    if (notices.length === 0) return JSON.stringify(outcome)
    return JSON.stringify({
      ...outcome,
      ignored: [...ignored, ...unused],
      notices: [...(fromNode.notices ?? []), ...notices],
    })
  }
}

export function toolError(error: MeshError): CallToolResult {
  return { isError: true, content: contentOf(describeError(error)) }
}

/** Returns a schema that lists the parameters and lets any arguments through, so that `readArguments` sees them all. */
function permissiveSchema(parameters: Parameters, required: string[]): StandardSchemaWithJSON<unknown, object> {
  const listed = Object.entries(parameters).map(([name, schema]) => [
    name,
    required.includes(name) ? schema.nonoptional() : schema,
  ])
  const { version, vendor, jsonSchema } = z.object(Object.fromEntries(listed))['~standard']
  return { '~standard': { version, vendor, jsonSchema, validate: (value) => ({ value: Object(value) }) } }
}

/** Escapes hidden characters in the whole answer, since even an id or an error may repeat what a peer chose. */
function contentOf(text: string): CallToolResult['content'] {
  return [{ type: 'text', text: visible(text) }]
}

function describeError(error: MeshError): string {
  const message = cut(error.message, ERROR_CHARACTERS)
  if (!(error instanceof PeerError)) return `${error.code}: ${message}`
  return `${error.code}: the call failed. ${WARNING}\n\n${new Fence().wrap(message, { peer: error.peerId })}`
}
