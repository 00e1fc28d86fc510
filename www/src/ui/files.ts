// Saves files to the user's disk, and reads those that the user chooses.

export function download(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'application/octet-stream' }))
  Object.assign(document.createElement('a'), { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

/** Only this much of a file is read. A backup or a key is far smaller. */
const MAX_FILE_BYTES = 1_000_000

/** Reads a file that the user has chosen. Notepad may have saved it as UTF-16, which its byte order mark tells. */
export async function readTextFile(file: unknown): Promise<string> {
  const bytes = new Uint8Array(file instanceof Blob ? await file.slice(0, MAX_FILE_BYTES).arrayBuffer() : [])
  let encoding = 'utf-8'
  if (bytes[0] === 0xff) encoding = 'utf-16le'
  if (bytes[0] === 0xfe) encoding = 'utf-16be'
  return new TextDecoder(encoding).decode(bytes)
}
