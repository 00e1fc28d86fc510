/** Of so many runs of the work, in milliseconds. Each gets its number. */
export async function median(times, work) {
  const taken = []
  while (taken.length < times) {
    const began = performance.now()
    await work(taken.length)
    taken.push(performance.now() - began)
  }
  return taken.sort((a, b) => a - b)[times >> 1]
}
