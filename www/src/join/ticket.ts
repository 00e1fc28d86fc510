// An invitation link has a secret ticket. This takes it out of the address bar and the history at once, and keeps it in
// this tab until it is used.

const STORAGE_KEY = 'nocturne-mesh ticket'
const LINK_PREFIX = '#join='

/** A copy for browsers that forbid storage. It lasts until a reload. */
let held: string | null = null

/** If the address has a ticket, this keeps it and replaces the address by that of the join page. */
export function takeTicket(): void {
  if (!location.hash.startsWith(LINK_PREFIX)) return
  holdTicket(location.hash.slice(LINK_PREFIX.length).replace(/%[0-9a-f]{2}/gi, ''))
  history.replaceState(null, '', `${location.pathname}#/join`)
}

export function holdTicket(ticket: string | null): void {
  held = ticket
  try {
    if (ticket === null) sessionStorage.removeItem(STORAGE_KEY)
    else sessionStorage.setItem(STORAGE_KEY, ticket)
  } catch {
    // Storage is forbidden, so only `held` has it.
  }
}

export function heldTicket(): string | null {
  try {
    return held ?? sessionStorage.getItem(STORAGE_KEY)
  } catch {
    return held
  }
}
