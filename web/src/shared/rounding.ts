// Finds integers that `JSON.parse` would silently round.

const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g

/** Returns an error message if the JSON has an integer that parsing would change. */
export function roundingProblem(json: string): string | undefined {
  const tokens = json.match(STRINGS_AND_NUMBERS) ?? []
  const rounded = tokens.find((token) => /^-?\d+$/.test(token) && !Number.isSafeInteger(Number(token)))
  return rounded && `the number ${rounded} would be rounded; send it as a string`
}
