// Chooses the embedding model that the options of `Mesh.open` ask for, and answers the node's requests with it.

import type { Embedded, EmbedRequest } from '../../../api.generated.js'
import type { Embed, Model } from '../../../sdk/embedding.js'
import type { OpenOptions } from '../../../sdk/options.js'
import { briefMessageOf } from '../../../shared/errors.js'
import { looksDownloaded } from './cache.js'
import { MiniLm } from './minilm.js'

/** With no option, it is the built-in model if that has been downloaded. */
export function chooseModel({ embed, semantic }: OpenOptions): Model | undefined {
  if (embed) {
    const description = { isBuiltIn: false, isDefault: false }
    return { description, answer: (request) => answer(request, embed), close: () => {} }
  }
  if (!(semantic ?? looksDownloaded())) return undefined
  const miniLm = new MiniLm(semantic || undefined)
  return {
    description: { isBuiltIn: true, isDefault: !semantic },
    answer: (request) => answer(request, (texts) => miniLm.embed(texts), miniLm),
    close: () => miniLm.close(),
  }
}

async function answer(request: EmbedRequest, embed: Embed, miniLm?: MiniLm): Promise<Embedded> {
  const { id } = request
  try {
    if ('content' in request) return { id, passageEnds: await miniLm?.passageEnds(request.title, request.content) }
    const vectors = Array.from(await embed(request.texts, request.purpose), (vector) => Array.from(vector, Math.fround))
    if (vectors.every((vector) => vector.every(Number.isFinite))) return { id, vectors }
    return { id, error: 'the model gave a vector with something other than numbers in it' }
  } catch (thrown) {
    return { id, error: briefMessageOf(thrown) }
  }
}
