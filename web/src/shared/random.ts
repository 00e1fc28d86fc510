/** Returns random bytes in hex. It does not use `crypto.randomUUID`, which pages served over plain HTTP lack. */
export function randomId(byteCount = 16): string {
  const bytes = crypto.getRandomValues(new Uint8Array(byteCount))
  return Array.from(bytes, (byte) => byte.toString(16).padStart(2, '0')).join('')
}
