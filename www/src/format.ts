const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ['year', 365 * 86_400],
  ['month', 30 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
]
const relative = new Intl.RelativeTimeFormat('en')

/** As in "3 days ago" or "in 2 hours". */
export function fromNow(time: number): string {
  const seconds = (time - Date.now()) / 1000
  const unit = UNITS.find(([, length]) => Math.abs(seconds) >= length)
  return unit ? relative.format(Math.trunc(seconds / unit[1]), unit[0]) : 'just now'
}

export function count(n: number, one: string, many = `${one}s`): string {
  return `${n.toLocaleString('en')} ${n === 1 ? one : many}`
}

export function bytes(n: number): string {
  const [unit, size] = n >= 1e9 ? ['GB', 1e9] : n >= 1e6 ? ['MB', 1e6] : ['kB', 1e3]
  return `${(n / size).toLocaleString('en', { maximumSignificantDigits: 3 })} ${unit}`
}

export function shortId(id: string): string {
  return id.slice(0, 16)
}

/** Peer ids all start alike. */
export function shortPeerId(peerId: string): string {
  return peerId.slice(-8)
}

const clock = new Intl.DateTimeFormat('en', { timeStyle: 'short' })
const calendar = new Intl.DateTimeFormat('en', { dateStyle: 'full' })

export function timeOfDay(time: number): string {
  return clock.format(time)
}

export function day(time: number): string {
  const date = calendar.format(time)
  return date === calendar.format(Date.now()) ? 'Today' : date
}

export function latency(milliseconds: number | null): string {
  return milliseconds === null ? '–' : `${Math.max(1, Math.round(milliseconds))} ms`
}

/** The node's messages are written to follow a colon. */
export function sentence(message: string): string {
  return `${message.charAt(0).toUpperCase()}${message.slice(1).replace(/\.?$/, '.')}`
}

/** Only these may be followed from someone else's text. */
export function safeUrl(text: string): string | undefined {
  try {
    const url = new URL(text)
    return ['http:', 'https:', 'mailto:'].includes(url.protocol) ? url.href : undefined
  } catch {
    return undefined
  }
}
