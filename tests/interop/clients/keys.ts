// Ed25519 over canonical JSON, for the clients in this folder. They are written from the specifications,
// and import nothing of the product.

import { createHash, createPublicKey, generateKeyPairSync, sign, verify } from 'node:crypto'
import canonicalize from 'canonicalize'

export type Json = Record<string, unknown>

const BASE58 = '123456789ABCDEFGHJKLMNPQRSTUVWXYZabcdefghijkmnopqrstuvwxyz'

export const canonical = (value: unknown) => Buffer.from(canonicalize(value))
export const sha256 = (data: Buffer) => createHash('sha256').update(data).digest()

export function base58(bytes: Buffer): string {
  let text = ''
  for (let rest = BigInt(`0x${bytes.toString('hex')}`); rest > 0n; rest /= 58n) text = BASE58[Number(rest % 58n)] + text
  return '1'.repeat(bytes.findIndex((byte) => byte !== 0)) + text
}

export function verifies(value: unknown, key: Buffer, signature: Buffer): boolean {
  const jwk = { kty: 'OKP', crv: 'Ed25519', x: key.toString('base64url') }
  return verify(null, canonical(value), createPublicKey({ key: jwk, format: 'jwk' }), signature)
}

export class Key {
  readonly #pair = generateKeyPairSync('ed25519')
  readonly spki = this.#pair.publicKey.export({ type: 'spki', format: 'der' })
  readonly raw = this.spki.subarray(-32)
  readonly hex = this.raw.toString('hex')
  readonly base64 = this.raw.toString('base64')

  sign(value: unknown, encoding: 'base64' | 'hex' = 'base64'): string {
    return sign(null, canonical(value), this.#pair.privateKey).toString(encoding)
  }
}
