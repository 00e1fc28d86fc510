// Formats times, numbers, ids and messages for people.

const UNITS: [Intl.RelativeTimeFormatUnit, number][] = [
  ['year', 365 * 86_400],
  ['month', 30 * 86_400],
  ['day', 86_400],
  ['hour', 3600],
  ['minute', 60],
]
const relative = new Intl.RelativeTimeFormat('en')

/** Formats a time as in "3 days ago" or "in 2 hours". */
export function fromNow(time: number): string {
  const seconds = (time - Date.now()) / 1000
  for (const [unit, unitSeconds] of UNITS) {
    if (Math.abs(seconds) >= unitSeconds) return relative.format(Math.trunc(seconds / unitSeconds), unit)
  }
  return 'just now'
}

/** Formats a number with its noun, as in "1 lesson" or "1,200 lessons". */
export function count(n: number, one: string, many = `${one}s`): string {
  return `${n.toLocaleString('en')} ${n === 1 ? one : many}`
}

export function formatBytes(n: number): string {
  const inUnitsOf = (size: number) => (n / size).toLocaleString('en', { maximumSignificantDigits: 3 })
  if (n >= 1e9) return `${inUnitsOf(1e9)} GB`
  if (n >= 1e6) return `${inUnitsOf(1e6)} MB`
  return `${inUnitsOf(1e3)} kB`
}

/** Returns the end of a peer id, since they all start alike. */
export function shortPeerId(peerId: string): string {
  return peerId.slice(-8)
}

const clock = new Intl.DateTimeFormat('en', { timeStyle: 'short' })
const calendar = new Intl.DateTimeFormat('en', { dateStyle: 'full' })

export function timeOfDay(time: number): string {
  return clock.format(time)
}

export function formatDay(time: number): string {
  const date = calendar.format(time)
  return date === calendar.format(Date.now()) ? 'Today' : date
}

export function formatLatency(milliseconds: number | null): string {
  return milliseconds === null ? '–' : `${Math.max(1, Math.round(milliseconds))} ms`
}

/** Adds a capital and a full stop to one of the node's messages, which are written to follow a colon. */
export function asSentence(message: string): string {
  return `${message.charAt(0).toUpperCase()}${message.slice(1).replace(/\.?$/, '.')}`
}

/** Returns the URL if it is for the web or for mail. No other link in someone else's text may be followed. */
export function safeUrl(text: string): string | undefined {
  try {
    const url = new URL(text)
    return ['http:', 'https:', 'mailto:'].includes(url.protocol) ? url.href : undefined
  } catch {
    return undefined
  }
}
