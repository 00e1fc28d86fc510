// The thread that loads and runs the built-in model, which is the crate `embedding` compiled to wasm. It answers each
// message in turn. A failure ends the thread, and its parent gets the error.

import { existsSync, readFileSync } from 'node:fs'
import { join } from 'node:path'
import { parentPort, workerData } from 'node:worker_threads'
import { initSync, Model } from '#wasm/embedding.js'
import { MODEL, MODEL_TOKENIZER, MODEL_WEIGHTS, MODEL_WEIGHTS_NAMES } from '../../../api.generated.js'
import { messageOf } from '../../../shared/errors.js'
import { resolveUserPath } from '../paths.js'
import { modelFolder, readCached } from './cache.js'
import { downloadModel } from './download.js'

/**
 * A folder of the user's; `true` for the cache folder, after a download if need be; or nothing for the cache as it is.
 */
export type Source = string | true | undefined

/** The answer is a text's vector, or the byte offsets at which the passages of a content end. */
export type Task = { text: string } | { title: string; content: string }

async function loadFromCache(mayDownload: boolean): Promise<Model> {
  if (mayDownload) await downloadModel()
  const [weights, tokenizer] = await Promise.all([MODEL_WEIGHTS, MODEL_TOKENIZER].map(readCached))
  if (weights && tokenizer) return new Model(weights, tokenizer)
  throw new Error(`the model in ${modelFolder()} is damaged; \`nocturne-mesh model get\` downloads it again`)
}

function loadFromFolder(folder: string): Model {
  const weights = MODEL_WEIGHTS_NAMES.map((name) => join(folder, name)).find((path) => existsSync(path))
  if (!weights) {
    const advice = `it needs one, and ${MODEL_TOKENIZER.name}, of ${MODEL}`
    throw new Error(`${folder} has no model.onnx or model_quantized.onnx; ${advice}`)
  }
  try {
    return new Model(readFileSync(weights), readFileSync(join(folder, MODEL_TOKENIZER.name)))
  } catch (thrown) {
    throw new Error(`could not load the model in ${folder}: ${messageOf(thrown)}`)
  }
}

initSync({ module: readFileSync(new URL('../../../../wasm/embedding_bg.wasm', import.meta.url)) })
const source: Source = workerData
const model =
  typeof source === 'string' ? loadFromFolder(resolveUserPath(source)) : await loadFromCache(source === true)
parentPort?.on('message', (task: Task) => {
  parentPort?.postMessage('text' in task ? model.embed(task.text) : model.passageEnds(task.title, task.content))
})
