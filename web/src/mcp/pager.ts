// Results that are too long for one answer. A call or a question cannot be repeated for its second half, so the rest is kept.

import { MeshError } from '../shared/errors.js'
import { type Facts, Fence, WARNING } from './fence.js'
import { countFitting, fitted, paragraphs, RESULT_BYTES } from './fitting.js'

/** The rests of so many results are kept. */
const KEPT = 16

export interface Piece {
  text: string
  facts: Facts
}

export interface Listing {
  /** This and `after` may hold nobody's free text. */
  before: string
  pieces: Piece[]
  after?: string
}

export class Pager {
  readonly #rests = new Map<string, Listing>()

  /** With a cursor, nothing is fetched. */
  async show(cursor: string | undefined, fetch: () => Promise<Listing>): Promise<string> {
    const listing = cursor === undefined ? await fetch() : this.#rests.get(cursor.trim())
    if (!listing) {
      throw new MeshError('INVALID_REQUEST', 'cursor is unknown or too old; leave it out to do the whole call anew')
    }
    const { shown, rest } = split(listing.pieces)
    const opening = shown.length > 0 ? `${listing.before} ${WARNING}` : listing.before
    if (rest.length === 0) return paragraphs([opening, ...shown, listing.after])

    const next = crypto.randomUUID().slice(0, 13)
    const [oldest = ''] = this.#rests.set(next, { ...listing, before: 'Continued.', pieces: rest }).keys()
    if (this.#rests.size > KEPT) this.#rests.delete(oldest)
    return paragraphs([opening, ...shown, `For the rest, repeat this call with cursor "${next}". Nothing runs twice.`])
  }
}

/** A piece is cut only if it does not fit by itself. */
function split(pieces: Piece[]): { shown: string[]; rest: Piece[] } {
  const fence = new Fence()
  const fenced = pieces.map(({ text, facts }) => fence.around(text, facts))
  const [fitting, [first, ...others]] = [countFitting(fenced), pieces]
  if (fitting > 0 || !first) return { shown: fenced.slice(0, fitting), rest: pieces.slice(fitting) }

  const { piece, length } = fitted(fence, first.text, first.facts, RESULT_BYTES)
  const remainder = { text: first.text.slice(length), facts: { ...first.facts, continued: 'true' } }
  return { shown: [piece], rest: remainder.text === '' ? others : [remainder, ...others] }
}
