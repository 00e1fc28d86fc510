// Compares several systems fairly on a machine whose speed varies.
//
// The systems take turns, round after round. A ratio is always between two figures of the same round, so a change in
// the machine's speed affects both of its sides.

import { median } from './timing.js'

/** Runs each turn once in every round. A turn returns `{ name: figure }`, and the result is `{ name: figures }`. */
export async function runRounds(count, turns) {
  const series = {}
  for (let round = 0; round < count; round++) {
    for (const turn of turns) {
      for (const [name, figure] of Object.entries(await turn())) {
        series[name] ??= []
        series[name].push(figure)
      }
    }
  }
  return series
}

/** Formats a series as its median and its range. */
export function formatSpread(values) {
  const short = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 })
  return `${short(median(values))} (${short(Math.min(...values))} to ${short(Math.max(...values))})`
}

export function formatRatio(values, bases) {
  return formatSpread(values.map((value, round) => value / bases[round]))
}

/** Prints a table of the series, each with its ratio to the first. */
export function printComparison(unit, series) {
  const [bases] = Object.values(series)
  const table = {}
  for (const [name, values] of Object.entries(series)) {
    table[name] = { [unit]: formatSpread(values), ratio: formatRatio(values, bases) }
  }
  console.table(table)
}
