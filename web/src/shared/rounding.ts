// The dashboard imports this file too, so it imports nothing.

const STRINGS_AND_NUMBERS = /"[^"\\]*(?:\\.[^"\\]*)*"|-?\d[\d.eE+-]*/g

/** The complaint, if the JSON has a whole number that parsing would change. */
export function roundingProblem(json: string): string | undefined {
  const rounded = json.match(STRINGS_AND_NUMBERS)?.find((it) => /^-?\d+$/.test(it) && !Number.isSafeInteger(Number(it)))
  return rounded && `the number ${rounded} would be rounded; send it as a string`
}
