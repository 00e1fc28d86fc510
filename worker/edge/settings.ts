// What the Wrangler project gives the relay: its bindings, its secret and its variables.

import { MeshError } from '../../web/src/shared/errors.js'

type Variable =
  | 'TICKET'
  | `TICKET_${number}`
  | 'PUBLIC_URL'
  | 'MAX_STORAGE'
  | 'MAX_CONNECTIONS'
  | 'ALARM_MINUTES'
  | 'NEXUS_DHT'
  | 'LOG'

/** The Worker's environment. A variable is a number if it was written without quotes. */
export interface Env extends Partial<Record<`NOCTURNE_${Variable}`, string | number>> {
  RELAY: DurableObjectNamespace
  SITE: Fetcher
}

export interface Settings {
  ticket: string | undefined
  publicUrl: string | undefined
  maxStorage: string
  maxConnections: number
  alarmMs: number
  nexusDht: string | undefined
  logLevel: string
}

/** Reads the variables. The defaults keep a Durable Object well inside its 128 MB. */
export function readSettings(env: Env): Settings {
  const text = (name: Variable) => String(env[`NOCTURNE_${name}`] ?? '').trim() || undefined
  const positive = (name: Variable, fallback: number) => {
    const value = Number(text(name) ?? fallback)
    if (value > 0 && value <= 1e6) return value
    throw new MeshError('INVALID_REQUEST', `NOCTURNE_${name} must be a number above 0, up to a million; correct it`)
  }
  // A ticket that is too long for one secret continues in NOCTURNE_TICKET_2, NOCTURNE_TICKET_3 and so on.
  const restOfTicket = (part: number): string => text(`TICKET_${part}`)?.concat(restOfTicket(part + 1)) ?? ''
  return {
    ticket: text('TICKET')?.concat(restOfTicket(2)),
    publicUrl: text('PUBLIC_URL'),
    maxStorage: text('MAX_STORAGE') ?? '50MB',
    maxConnections: Math.ceil(positive('MAX_CONNECTIONS', 200)),
    alarmMs: positive('ALARM_MINUTES', 60) * 60_000,
    nexusDht: text('NEXUS_DHT'),
    logLevel: text('LOG') ?? 'warn',
  }
}
