// all-MiniLM-L6-v2 through Transformers.js, which is large and so left to the user to install.

import { join } from 'node:path'
import { MODEL, MODEL_FOLDER } from '../../api.generated.js'
import type { Embed, Model } from '../../sdk/embedding.js'
import { expand } from './disk.js'
import { cacheFolder } from './platform.js'

const PACKAGE = '@huggingface/transformers'

/** What is used of it. */
interface Transformers {
  env: { remoteHost: string }
  pipeline(task: 'feature-extraction', model: string, options: object): Promise<Extractor>
}
type Extractor = (text: string, options: { pooling: 'mean' }) => Promise<{ data: Float32Array }>

/** `true` downloads it, to the folder that `nocturned` uses too. It is loaded when it is first asked. */
export function builtInModel(source: true | string): Model {
  let loading: Promise<Extractor> | undefined
  const embed: Embed = async (texts) => {
    loading ??= load(source)
    const extract = await loading.catch((thrown) => {
      loading = undefined
      throw thrown
    })
    const vectors = []
    // One by one, since a batch is padded to its longest text and blocks the event loop for longer.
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
  if (source !== true) return pipeline('feature-extraction', expand(source), { dtype: 'fp32', local_files_only: true })
  if (process.env.HF_ENDPOINT) env.remoteHost = process.env.HF_ENDPOINT
  const cache = join(cacheFolder(), MODEL_FOLDER)
  return pipeline('feature-extraction', MODEL, { dtype: 'fp32', cache_dir: cache })
}
