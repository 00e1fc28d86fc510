// Formats ids and times for people and models to read.

import type { Voucher } from '../api.generated.js'

/** Returns the first eight bytes of an id. Every request that takes an id takes this prefix too. */
export function shortId(id: string): string {
  return id.slice(0, 16)
}

/** Formats the date in UTC. An author chooses an entry's time, so it may be outside the range of `Date`. */
export function shortTime(milliseconds: number): string {
  return new Date(milliseconds).toJSON()?.split('T')[0] ?? 'unknown'
}

/** Formats the date and time in UTC, to the second. */
export function exactTime(milliseconds: number): string {
  return new Date(milliseconds).toJSON()?.replace(/\.\d+Z$/, 'Z') ?? 'unknown'
}

/** The member on whose word an author from outside the mesh is heard. */
export function voucherName({ label, operatorId }: Voucher): string {
  return label ? `${label} (${shortId(operatorId)})` : shortId(operatorId)
}
