// Fetches the model from Hugging Face into the cache folder, and checks each file against its hash.

import { mkdirSync, renameSync, rmSync, writeFileSync } from 'node:fs'
import { dirname, join } from 'node:path'
import { MODEL, MODEL_REVISION } from '../../../api.generated.js'
import { MeshError, messageOf } from '../../../shared/errors.js'
import { randomId } from '../../../shared/random.js'
import { onDisk } from '../disk.js'
import { FILES, isGenuine, type ModelFile, type ModelStatus, modelFolder, readCached } from './cache.js'

export interface DownloadOptions {
  /** The download is given up when nothing has come for this long. */
  stallMs?: number
  /** It is given the number of bytes that are there so far. */
  onProgress?: (bytes: number) => void
}

/** What the user is told before a download. */
export function announcement({ model, bytes, folder }: ModelStatus): string {
  return `Downloading the model for search by meaning, ${model} (${Math.ceil(bytes / 1e6)} MB), to ${folder}`
}

/** A file that is there and whole is not fetched again. */
export async function downloadModel({ stallMs = 30_000, onProgress }: DownloadOptions = {}): Promise<void> {
  const hub = (process.env.HF_ENDPOINT || 'https://huggingface.co').replace(/\/+$/, '')
  let done = 0
  for (const file of FILES) {
    if (!(await readCached(file))) {
      const url = `${hub}/${MODEL}/resolve/${MODEL_REVISION}/${file.name}`
      const bytes = await fetchFile(url, file, stallMs, (received) => onProgress?.(done + received)).catch((thrown) => {
        // The message of `fetch` says only that it failed.
        throw new MeshError('UNREACHABLE', `could not download ${url}: ${messageOf(thrown.cause ?? thrown)}`)
      })
      save(join(modelFolder(), file.name), bytes)
    }
    done += file.size
  }
}

async function fetchFile(url: string, file: ModelFile, stallMs: number, onProgress: (bytes: number) => void) {
  const stalled = new AbortController()
  const timer = setTimeout(() => stalled.abort(new Error(`nothing came for ${stallMs / 1000} s`)), stallMs)
  try {
    const response = await fetch(url, { signal: stalled.signal })
    if (!response.ok) throw new Error(`it answered with status ${response.status}`)
    const chunks: Uint8Array[] = []
    let received = 0
    for await (const chunk of response.body ?? []) {
      timer.refresh()
      chunks.push(chunk)
      received += chunk.length
      if (received > file.size) break
      onProgress(received)
    }
    const bytes = Buffer.concat(chunks)
    if (!(await isGenuine(bytes, file))) throw new Error('what came is not the file that was expected')
    return bytes
  } finally {
    clearTimeout(timer)
    stalled.abort()
  }
}

/** Writes the file whole or not at all, also where several processes share the folder. */
function save(path: string, bytes: Buffer): void {
  const temporary = `${path}.${randomId()}`
  onDisk(`write ${path}`, () => {
    mkdirSync(dirname(path), { recursive: true })
    try {
      writeFileSync(temporary, bytes)
      renameSync(temporary, path)
    } finally {
      rmSync(temporary, { force: true })
    }
  })
}
