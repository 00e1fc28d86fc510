// The one error type of the SDK, and conversions to it from whatever was thrown.

import type { ErrorCode, Failure } from '../api.generated.js'

/** A failure. Its code is for programs, and its message gives the cause and the next step. */
export class MeshError extends Error {
  override readonly name = 'MeshError'
  readonly code: ErrorCode
  /** With `RATE_LIMITED`, how long a repeat would be refused too. */
  readonly retryAfterMs: number | undefined

  constructor(code: ErrorCode, message: string, options?: ErrorOptions & { retryAfterMs?: number }) {
    super(message, options)
    this.code = code
    this.retryAfterMs = options?.retryAfterMs
  }
}

/** Converts any thrown value. A string comes from the wasm core, which throws the JSON of a `Failure`. */
export function toMeshError(thrown: unknown): MeshError {
  if (thrown instanceof MeshError) return thrown
  if (typeof thrown === 'string') {
    const { code, message }: Failure = JSON.parse(thrown)
    return new MeshError(code, message)
  }
  return new MeshError('INTERNAL', messageOf(thrown), { cause: thrown })
}

export function messageOf(thrown: unknown): string {
  return thrown instanceof Error ? thrown.message : String(thrown)
}

export function cancelledError(signal: AbortSignal | undefined): MeshError {
  return new MeshError('CANCELLED', 'this was cancelled by its signal', { cause: signal?.reason })
}

export function throwIfCancelled(signal: AbortSignal | undefined): void {
  if (signal?.aborted) throw cancelledError(signal)
}

/** Returns a message that the node will accept: of bounded length, and with no lone surrogate. */
export function briefMessageOf(thrown: unknown): string {
  return messageOf(thrown)
    .slice(0, 2000)
    .replace(/\p{Surrogate}/gu, '\ufffd')
}
