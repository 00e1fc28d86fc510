// The types of an embedding model that runs in the client's process.

import type { Embedded, EmbedRequest, LendModelArguments, Purpose } from '../api.generated.js'

type Vectors = readonly ArrayLike<number>[]

/** Gives one vector for each text. Some models want a prefix that depends on the `purpose`. */
export type Embed = (texts: string[], purpose: Purpose) => Vectors | Promise<Vectors>

/** A model that the client lends to the node. */
export interface Model {
  description: LendModelArguments
  /** A failure becomes part of the answer, so this never rejects. */
  answer(request: EmbedRequest): Promise<Embedded>
  close(): void
}
