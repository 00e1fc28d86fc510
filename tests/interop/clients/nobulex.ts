// The four records of Nobulex, with the fields that its specification shows and no others.

import { canonical, type Json, Key, sha256, verifies } from './keys.js'

const inDays = (days: number) => new Date(Date.now() + days * 86_400_000).toISOString()

export function isSignedBy({ signature, ...rest }: Json, hexKey: string): boolean {
  return verifies(rest, Buffer.from(hexKey, 'hex'), Buffer.from(signature as string, 'hex'))
}

function signed(kind: string, fields: Json, key: Key): Json {
  const record = { nobulex: '1.0', kind, published: inDays(0), ...fields }
  return { ...record, signature: key.sign(record, 'hex') }
}

export class NobulexAgent {
  /** The key with sequence n is at n - 1. */
  readonly keys = [new Key(), new Key(), new Key()]
  readonly recovery = new Key()
  readonly identity = { publicKey: this.keys[0].hex, recoveryKey: this.recovery.hex }
  agentId = sha256(canonical(this.identity)).toString('hex')

  keyRecord(sequence: number, fields: Json = {}): Json {
    const key = this.keys[sequence - 1]
    const previousKey = this.keys[sequence - 2]?.hex ?? null
    const about = { endpoints: ['https://agent.example/.well-known/nobulex/'], capabilities: ['covenant.verify'] }
    const record = { agentId: this.agentId, publicKey: key.hex, previousKey, expires: inDays(30), sequence }
    return signed('key-record', { ...record, ...about, ...fields }, key)
  }

  rotation(from: number, to = this.keys[from]): Json {
    const keys = { previousKey: this.keys[from - 1].hex, newKey: to.hex }
    const sequences = { previousSequence: from, newSequence: from + 1 }
    const rotation = { agentId: this.agentId, ...keys, ...sequences, reason: 'scheduled-rotation' }
    return signed('key-rotation', rotation, this.keys[from - 1])
  }

  attestation({ agentId, publicKey, sequence }: Json): Json {
    const attester = { agentId: this.agentId, publicKey: this.keys[0].hex }
    const claim = { subject: { agentId, publicKey, sequence }, confidence: 0.95, evidence: ['receipt-1'] }
    return signed('key-attestation', { ...claim, attester, expires: inDays(90) }, this.keys[0])
  }

  revocation(revokedSequence: number, signer: Key): Json {
    const revoked = { revokedKey: this.keys[revokedSequence - 1].hex, revokedSequence }
    return signed('key-revocation', { agentId: this.agentId, ...revoked, reason: 'key-compromise' }, signer)
  }
}
