// A signed record, as far as files need to look into one.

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
  signature: { nodeId: string }
}

/** By its outline. The node checks the rest. */
export function isRecord(value: unknown): value is Fields & SignedRecord {
  return isFields(value) && [value.lesson, value.publication, value.signature].every(isFields)
}
