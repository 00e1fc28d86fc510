// An invitation's secret leaves the address bar and the history at once, and waits in this tab until it is used.

const KEY = 'nocturne-mesh ticket'
const MARK = '#join='

/** Where storage is forbidden, it lasts until a reload. */
let held: string | null = null

export function takeTicket(): void {
  if (!location.hash.startsWith(MARK)) return
  holdTicket(location.hash.slice(MARK.length).replace(/%[0-9a-f]{2}/gi, ''))
  history.replaceState(null, '', `${location.pathname}#/join`)
}

export function holdTicket(ticket: string | null): void {
  held = ticket
  try {
    if (ticket === null) sessionStorage.removeItem(KEY)
    else sessionStorage.setItem(KEY, ticket)
  } catch {}
}

export function heldTicket(): string | null {
  try {
    return held ?? sessionStorage.getItem(KEY)
  } catch {
    return held
  }
}
