// Tells signed records from drafts by their shape. Only the node verifies them, or knows their ids.

import type { Visibility } from '../api.generated.js'
import { type Fields, isFields } from './rows/values.js'

export type SignedLesson = {
  lesson: {
    type: string
    content: string
    domain?: string
    title?: string
    tags?: string[]
    sources?: string[]
    confidence?: number
    created_at?: number
    expires_at?: number
    supersedes?: string
    task?: object
  }
  publication: { visibility: Visibility }
}

export function isLesson(value: unknown): value is Fields & SignedLesson {
  return isFields(value) && [value.lesson, value.publication, value.signature].every(isFields)
}

/** Whether the value is a lesson, a retraction, or a statement such as a vote or a message. */
export function isSigned(value: unknown): boolean {
  if (!isFields(value) || !value.signature) return false
  const isStatement = typeof value.kind === 'string' && typeof value.signature === 'string'
  return (
    isLesson(value) || value.type === 'revocation' || (isStatement && /^[0-9a-f]{128}$/i.test(`${value.signature}`))
  )
}
