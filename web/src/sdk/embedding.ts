// The types of an embedding model that runs in the client's process, and how the node's requests to it are answered.

import type { Embedded, EmbedRequest, Purpose } from '../api.generated.js'
import { briefMessageOf } from '../shared/errors.js'

type Vectors = readonly ArrayLike<number>[]

/** Gives one vector for each text. Some models want a prefix that depends on the `purpose`. */
export type Embed = (texts: string[], purpose: Purpose) => Vectors | Promise<Vectors>

export interface Model {
  embed: Embed
  englishOnly: boolean
}

/** Runs the model for one request. A failure becomes part of the answer, so this never rejects. */
export async function runModel({ embed }: Model, { id, texts, purpose }: EmbedRequest): Promise<Embedded> {
  try {
    const vectors = Array.from(await embed(texts, purpose), (vector) => Array.from(vector, Math.fround))
    if (vectors.every((vector) => vector.every(Number.isFinite))) return { id, vectors }
    return { id, error: 'the model gave a vector with something other than numbers in it' }
  } catch (thrown) {
    return { id, error: briefMessageOf(thrown) }
  }
}
