// Runs the embedding model all-MiniLM-L6-v2 with Transformers.js, which is large and so left to the user to install.

import { join } from 'node:path'
import { MODEL, MODEL_FOLDER } from '../../api.generated.js'
import type { Embed, Model } from '../../sdk/embedding.js'
import { resolveUserPath } from './paths.js'
import { cacheFolder } from './platform.js'

const PACKAGE = '@huggingface/transformers'

/** The part of the package's interface that is used here. */
interface Transformers {
  env: { remoteHost: string }
  pipeline(task: 'feature-extraction', model: string, options: object): Promise<Extractor>
}
type Extractor = (text: string, options: { pooling: 'mean' }) => Promise<{ data: Float32Array }>

/** Returns a model that loads on first use: from a folder, or with `true` from a download that `nocturned` shares. */
export function builtInModel(source: true | string): Model {
  let loading: Promise<Extractor> | undefined
  const embed: Embed = async (texts) => {
    loading ??= load(source)
    const extract = await loading.catch((thrown) => {
      loading = undefined
      throw thrown
    })
    const vectors = []
    // Texts go one by one, since a batch is padded to its longest text and blocks the event loop for longer.
    for (const text of texts) vectors.push((await extract(text, { pooling: 'mean' })).data)
    return vectors
  }
  return { embed, englishOnly: true }
}

async function load(source: true | string): Promise<Extractor> {
  const { env, pipeline }: Transformers = await import(PACKAGE).catch((thrown: NodeJS.ErrnoException) => {
    if (thrown.code !== 'ERR_MODULE_NOT_FOUND') throw thrown
    throw new Error(`a model in Node needs the package ${PACKAGE}; install it beside nocturne-mesh`)
  })
  if (source !== true)
    return pipeline('feature-extraction', resolveUserPath(source), { dtype: 'fp32', local_files_only: true })
  if (process.env.HF_ENDPOINT) env.remoteHost = process.env.HF_ENDPOINT
  const cache = join(cacheFolder(), MODEL_FOLDER)
  return pipeline('feature-extraction', MODEL, { dtype: 'fp32', cache_dir: cache })
}
