// Measures elapsed time, in milliseconds.

/** The value below which `share` of the values lie. */
export function quantile(values, share) {
  return values.toSorted((a, b) => a - b)[Math.floor(values.length * share)]
}

export function median(values) {
  return quantile(values, 0.5)
}

export async function timeOf(work) {
  const began = performance.now()
  await work()
  return performance.now() - began
}

/** Runs `work(n)` for each n below `runs`, one after another, and returns the median time. */
export async function medianTime(runs, work) {
  const times = []
  for (let n = 0; n < runs; n++) times.push(await timeOf(() => work(n)))
  return median(times)
}
