// Rivals take turns, and each ratio is of one round, so a change in the machine's speed falls on both of its sides.

export const quantile = (values, share) => values.toSorted((a, b) => a - b)[Math.floor(values.length * share)]

/** Each turn gives figures by name. Resolves to the series of each name. */
export async function rounds(count, turns) {
  const series = {}
  for (let round = 0; round < count; round++) {
    for (const turn of turns) {
      for (const [name, figure] of Object.entries(await turn())) series[name] = [...(series[name] ?? []), figure]
    }
  }
  return series
}

/** The median, and the range. */
export function spread(values) {
  const short = (value) => value.toLocaleString('en', { maximumSignificantDigits: 3 })
  return `${short(quantile(values, 0.5))} (${short(Math.min(...values))} to ${short(Math.max(...values))})`
}

export const ratio = (values, bases) => spread(values.map((value, round) => value / bases[round]))

/** Prints each series with its ratio to the first. */
export function compare(unit, series) {
  const [bases] = Object.values(series)
  const row = ([name, values]) => [name, { [unit]: spread(values), ratio: ratio(values, bases) }]
  console.table(Object.fromEntries(Object.entries(series).map(row)))
}
