// Reads dates as note-taking tools, databases and spreadsheets write them. A time with no zone is taken as UTC, so that
// a file gives the same entries on every machine.

import { badValue, foldText, valueToText } from './values.js'

export type DateOrder = 'dmy' | 'mdy'

const MONTHS = 'jan feb mar apr may jun jul aug sep oct nov dec'.split(' ')
const DAY_MS = 86_400_000
/** Spreadsheets count days from this date. */
const SERIAL_EPOCH = Date.UTC(1899, 11, 30)

const WEEKDAY = /^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? /
const YEAR_FIRST = /^(?<year>\d{4})(?:[-/._年] ?(?<month>\d\d?)(?:[-/._月] ?(?<day>\d\d?)日?)?)?(?![\d-])/
const COMPACT = /^(?<year>(?:19|20)\d\d)(?<month>\d\d)(?<day>\d\d)(?=t|(?:\d\d){0,3}$)/
const YEAR_LAST = /^(?<first>\d\d?)(?<separator>[-/.]) ?(?<second>\d\d?)\k<separator> ?(?<year>\d{4}|\d\d)(?!\d)/
const MONTH_NAMED = [
  /^(?<name>[a-z]{3})[a-z]*\.? (?<day>\d\d?)(?:st|nd|rd|th)?,? (?<year>\d{4})/,
  /^(?<day>\d\d?)(?:st|nd|rd|th|\.)?[- ](?<name>[a-z]{3})[a-z]*\.?,?[- ](?<year>\d{4}|\d\d)(?!\d)/,
]
const CLOCK =
  /^(?:t|,? (?:at )?)?(?<hour>\d\d?):?(?<minute>\d\d)(?::?(?<second>\d\d)(?<fraction>[.,]\d+)?)? ?(?<half>[ap]m)?/
const ZONE = /^ ?\(?(?:z|utc|gmt)? ?(?:(?<sign>[-+])(?<hours>\d\d?):?(?<minutes>\d\d)?)?\)?(?: ?(?:utc|[[(].*))?$/

/**
 * Returns milliseconds since 1970, or nothing if it is no date. It throws if day and month could be either way round.
 */
export function parseTime(value: unknown, name: string, order?: DateOrder): number | undefined {
  const text = foldText(valueToText(value).slice(0, 100))
    .replace(/^\[\[(.*)\]\]$/, '$1')
    .replace(WEEKDAY, '')
  const compact = text.match(COMPACT)
  if (!compact && /^\d{5,}([.,]\d+)?(e\+?\d+)?$/.test(text)) return fromNumber(Number(text.replace(',', '.')))

  const match = compact ?? [YEAR_FIRST, YEAR_LAST, ...MONTH_NAMED].map((form) => text.match(form)).find(Boolean)
  if (!match?.groups) return undefined
  const { year = '', month = '1', day = '1', name: monthName, first, second, separator } = match.groups
  const time = timeOfDay(text.slice(match[0].length))
  if (time === undefined) return undefined
  const fullYear = year.length === 2 ? Number(year) + (Number(year) < 70 ? 2000 : 1900) : Number(year)
  const timeAt = (month: unknown, day: unknown) => timeOn(fullYear, Number(month), Number(day), time)
  if (first === undefined) return timeAt(monthName ? MONTHS.indexOf(monthName) + 1 : month, day)

  const readings = { dmy: timeAt(second, first), mdy: timeAt(first, second) }
  if (order) return readings[order]
  // Nobody who writes dots puts the month first.
  if (separator === '.' || readings.mdy === undefined || readings.mdy === readings.dmy) return readings.dmy
  if (readings.dmy === undefined) return readings.mdy
  throw badValue(name, value, 'day and month could be either way round, so give --date-order dmy or mdy')
}

/** The date that opens the name of a daily note or a post, as in `2024-03-09-release.md`. */
export function timeInName(name: string): number | undefined {
  const [, year, month, day] = name.match(/^((?:19|20)\d\d)[-_.](\d\d)[-_.](\d\d)(?!\d)/) ?? []
  return timeOn(Number(year), Number(month), Number(day), 0)
}

/**
 * Reads spreadsheet days, or seconds to nanoseconds. Only one unit can put a number between the years 1973 and 5000.
 */
function fromNumber(number: number): number | undefined {
  if (number > 25_569 && number < 100_000) return Math.round(SERIAL_EPOCH + number * DAY_MS)
  const times = [number * 1000, number, number / 1000, number / 1_000_000]
  return times.map(Math.round).find((time) => time >= 1e11 && time < 1e14)
}

function timeOn(year: number, month: number, day: number, timeOfDay: number): number | undefined {
  const date = new Date(0)
  date.setUTCFullYear(year, month - 1, day)
  return date.getUTCMonth() === month - 1 && date.getUTCDate() === day ? date.getTime() + timeOfDay : undefined
}

/** Milliseconds after midnight in UTC, from what follows a date. */
function timeOfDay(text: string): number | undefined {
  const clock = text.match(CLOCK)
  const zone = text.slice(clock?.[0].length).match(ZONE)?.groups
  if (!zone) return undefined
  const { hour = '0', minute = '0', second = '0', fraction = '', half } = clock?.groups ?? {}
  if (Number(hour) > 24 || Number(minute) > 59) return undefined
  const hours = half ? (Number(hour) % 12) + (half === 'pm' ? 12 : 0) : Number(hour)
  const offset = (Number(zone.hours ?? 0) * 60 + Number(zone.minutes ?? 0)) * (zone.sign === '-' ? -1 : 1)
  const seconds = Number(second + fraction.replace(',', '.'))
  return Math.round(((hours * 60 + Number(minute) - offset) * 60 + seconds) * 1000)
}
