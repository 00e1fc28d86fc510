// A signed record, as far as files need to look into one.

import { createHash } from 'node:crypto'
import type { Visibility } from '../api.js'
import { type Fields, isFields } from './fields.js'

export type SignedRecord = {
  lesson: {
    id: string
    type: string
    content: string
    domain?: string
    title?: string
    tags?: string[]
    sources?: string[]
    confidence?: number
    expires_at?: number
    supersedes?: string
    task?: object
  }
  publication: { visibility: Visibility }
  signature: { publicKey: string }
}

/** By its outline. The node checks the rest. */
export function isRecord(value: unknown): value is Fields & SignedRecord {
  return isFields(value) && [value.lesson, value.publication, value.signature].every(isFields)
}

export function agentIdOf({ signature }: SignedRecord): string {
  return createHash('sha256').update(signature.publicKey, 'base64').digest('hex')
}

export function entryIdOf({ signature, lesson }: SignedRecord): string {
  return createHash('sha256').update(signature.publicKey, 'base64').update(lesson.id).digest('hex')
}
