// Short forms, for people and models to read.

import type { Voucher } from '../api.generated.js'

/** The first eight bytes. Whatever takes an entry's id takes this too. */
export function shortId(id: string): string {
  return id.slice(0, 16)
}

/** The date in UTC. An author chooses the time, so it may be one that no calendar has. */
export function shortTime(milliseconds: number): string {
  return new Date(milliseconds).toJSON()?.split('T')[0] ?? 'unknown'
}

/** The same, to the second. */
export function exactTime(milliseconds: number): string {
  return new Date(milliseconds).toJSON()?.replace(/\.\d+Z$/, 'Z') ?? 'unknown'
}

/** The member on whose word an author from outside the mesh is heard. */
export function voucherName({ label, operatorId }: Voucher): string {
  return label ? `${label} (${shortId(operatorId)})` : shortId(operatorId)
}
