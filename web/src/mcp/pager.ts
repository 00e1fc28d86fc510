// Pages results that are too long for one answer. A call or a question cannot be repeated to get its second half, so
// the rest is kept here under a cursor.

import { RESULT_LINES } from '../api.generated.js'
import { MeshError } from '../shared/errors.js'
import { Fence, type FenceAttributes, WARNING } from './fence.js'
import { countFitting, fenceWithin, paragraphs, RESULT_BYTES } from './fitting.js'

const MAX_CURSORS = 16

export interface Piece {
  text: string
  attributes: FenceAttributes
}

export interface Listing {
  /** The text above the pieces. It is not fenced, so like `after` it must hold nobody's free text. */
  before: string
  pieces: Piece[]
  after?: string
}

export class Pager {
  readonly #remainders = new Map<string, Listing>()

  /** Returns the first page of what `fetch` gives, or with a cursor the next page, without fetching again. */
  async show(cursor: string | undefined, fetch: () => Promise<Listing>): Promise<string> {
    const listing = cursor === undefined ? await fetch() : this.#remainders.get(cursor.trim())
    if (!listing) {
      throw new MeshError('INVALID_REQUEST', 'cursor is unknown or too old; leave it out to do the whole call anew')
    }
    const { shown, rest } = split(listing.pieces)
    const opening = shown.length > 0 ? `${listing.before} ${WARNING}` : listing.before
    if (rest.length === 0) return paragraphs([opening, ...shown, listing.after])

    const next = crypto.randomUUID().slice(0, 13)
    this.#remainders.set(next, { ...listing, before: 'Continued.', pieces: rest })
    const [oldest = ''] = this.#remainders.keys()
    if (this.#remainders.size > MAX_CURSORS) this.#remainders.delete(oldest)
    return paragraphs([opening, ...shown, `${RESULT_LINES.mcpRest}"${next}". Nothing runs twice.`])
  }
}

/** Fences the pieces that fit on a page. A piece is cut only if it does not fit by itself. */
function split(pieces: Piece[]): { shown: string[]; rest: Piece[] } {
  const fence = new Fence()
  const fenced = pieces.map(({ text, attributes }) => fence.wrap(text, attributes))
  const fitting = countFitting(fenced)
  const [first, ...others] = pieces
  if (fitting > 0 || !first) return { shown: fenced.slice(0, fitting), rest: pieces.slice(fitting) }

  const { piece, length } = fenceWithin(fence, first.text, first.attributes, RESULT_BYTES)
  const remainder = { text: first.text.slice(length), attributes: { ...first.attributes, continued: 'true' } }
  return { shown: [piece], rest: remainder.text === '' ? others : [remainder, ...others] }
}
