// Capabilities: runs this client's handlers when the node reports a call, and calls those of other agents.

import { type Schema, Validator } from '@cfworker/json-schema'
import type { Capability, LiveEvent, Who } from '../../api.generated.js'
import { briefMessageOf, MeshError, messageOf } from '../../shared/errors.js'
import { randomId } from '../../shared/random.js'
import type { Client } from '../client.js'
import type { Sharing } from '../options.js'

export interface Invocation extends Who {
  /** Aborts when the caller has cancelled, timed out or gone. */
  signal: AbortSignal
}

export interface CapabilityDefinition<Input = unknown> extends Omit<Capability, 'rateLimit'> {
  /**
   * How often each operator may call: a number a minute, or as in `2/s`. The default is the mesh's `calls_per_minute`.
   */
  rateLimit?: string | number
  /** Its result goes to the caller as JSON, and so does the message of what it throws. */
  handler(input: Input, invocation: Invocation): unknown
}

export interface InvokeOptions extends Sharing {
  /** 30,000 by default, and an hour at most. */
  timeoutMs?: number
  signal?: AbortSignal
}

/** A handler that validates its input and output against the capability's schemas. */
type CheckedHandler = (input: unknown, invocation: Invocation) => Promise<unknown>

export class Capabilities {
  readonly #client: Client
  readonly #registered = new Map<string, { capability: Capability; run: CheckedHandler }>()
  readonly #running = new Map<string, AbortController>()

  constructor(client: Client) {
    this.#client = client
  }

  async register<Input>(definition: CapabilityDefinition<Input>): Promise<void> {
    // The other fields go on whole, so that the node can refuse one that is misspelt.
    const { handler, rateLimit, ...fields } = definition
    const { name, inputSchema, outputSchema } = fields
    if (typeof handler !== 'function') throw new MeshError('INVALID_REQUEST', 'a capability needs a handler function')
    const checkInput = schemaValidator('input', inputSchema)
    const checkOutput = schemaValidator('output', outputSchema)
    const run: CheckedHandler = async (input, invocation) => {
      checkInput(input)
      try {
        // The output goes through JSON first, so that what is validated is what the caller will get.
        const output: unknown = JSON.parse(
          JSON.stringify(await definition.handler(input as Input, invocation)) ?? 'null',
        )
        checkOutput(output)
        return output
      } catch (thrown) {
        throw new MeshError('HANDLER_FAILED', `the handler failed: ${messageOf(thrown)}`)
      }
    }
    const rate = typeof rateLimit === 'number' ? `${rateLimit}/min` : rateLimit
    const capability = { ...fields, rateLimit: rate }

    const earlier = this.#registered.get(name)
    this.#registered.set(name, { capability, run })
    await this.#client.call('provide', capability).catch((error) => {
      if (earlier) this.#registered.set(name, earlier)
      else this.#registered.delete(name)
      throw error
    })
  }

  async unregister(name: string): Promise<void> {
    this.#registered.delete(name)
    await this.#client.call('withdraw', { name })
  }

  async invoke(peerId: string, name: string, input: unknown, { signal, ...options }: InvokeOptions): Promise<unknown> {
    const id = randomId(32)
    try {
      return await this.#client.call('invoke', { ...options, id, peerId, name, input }, signal)
    } catch (error) {
      if (signal?.aborted) this.#client.notify('cancel', { id })
      throw error
    }
  }

  handleEvent(event: LiveEvent): void {
    if ('abandoned' in event) this.#running.get(event.abandoned)?.abort()
    if ('invocation' in event) void this.#run(event.invocation)
  }

  /** Aborts the running handlers. The node has told their callers that the provider went away. */
  abortAll(): void {
    for (const controller of this.#running.values()) controller.abort()
  }

  registerAgain(): Promise<unknown>[] {
    return [...this.#registered.values()].map(({ capability }) => this.#client.call('provide', capability))
  }

  async #run({ id, name, input, caller }: Extract<LiveEvent, { invocation: unknown }>['invocation']): Promise<void> {
    const controller = new AbortController()
    this.#running.set(id, controller)
    controller.signal.addEventListener('abort', () => this.#running.delete(id))
    try {
      const registered = this.#registered.get(name)
      if (!registered) throw new MeshError('UNREACHABLE', 'the capability was withdrawn')
      const output = await registered.run(input, { ...caller, signal: controller.signal })
      this.#client.notify('settle', { id, output }, ({ message }) => {
        const error = { code: 'HANDLER_FAILED', message: `its output cannot be sent: ${message}` } as const
        this.#client.notify('settle', { id, error })
      })
    } catch (thrown) {
      const code = thrown instanceof MeshError ? thrown.code : 'HANDLER_FAILED'
      this.#client.notify('settle', { id, error: { code, message: briefMessageOf(thrown) } })
    } finally {
      this.#running.delete(id)
    }
  }
}

function schemaValidator(side: 'input' | 'output', schema: object | undefined): (value: unknown) => void {
  if (schema === undefined) return () => {}
  let validator: Validator
  try {
    if (typeof schema !== 'object' || schema === null || Array.isArray(schema)) throw new Error('it is no object')
    validator = new Validator(JSON.parse(JSON.stringify(schema)) as Schema, '2020-12')
  } catch (thrown) {
    throw new MeshError('INVALID_REQUEST', `${side}Schema must be a JSON Schema: ${messageOf(thrown)}`)
  }
  return (value) => {
    // The last error is the most specific.
    const error = validator.validate(value).errors.pop()
    if (error) {
      const place = error.instanceLocation.slice(1) || '/'
      throw new MeshError(
        'INVALID_REQUEST',
        `the ${side} does not fit the capability's schema at ${place}: ${error.error}`,
      )
    }
  }
}
