// The model's folder in the user's cache, which `nocturned` shares.

import { readFile } from 'node:fs/promises'
import { join } from 'node:path'
import { MODEL, MODEL_FOLDER, MODEL_REVISION, MODEL_TOKENIZER, MODEL_WEIGHTS } from '../../../api.generated.js'
import { statsOf } from '../disk.js'
import { cacheFolder } from '../platform.js'

export type ModelFile = typeof MODEL_WEIGHTS

export const FILES: ModelFile[] = [MODEL_TOKENIZER, MODEL_WEIGHTS]

export interface ModelStatus {
  model: string
  revision: string
  bytes: number
  folder: string
  downloaded: boolean
}

export function modelFolder(): string {
  return join(cacheFolder(), MODEL_FOLDER, MODEL)
}

/** It checks only the sizes, and so is quick enough for every start. */
export function looksDownloaded(): boolean {
  try {
    return FILES.every(({ name, size }) => statsOf(join(modelFolder(), name))?.size === BigInt(size))
  } catch {
    // The variable that names the cache folder cannot be understood, which is no reason not to open.
    return false
  }
}

export async function modelStatus(): Promise<ModelStatus> {
  const bytes = MODEL_TOKENIZER.size + MODEL_WEIGHTS.size
  const downloaded = (await Promise.all(FILES.map(readCached))).every(Boolean)
  return { model: MODEL, revision: MODEL_REVISION, bytes, folder: modelFolder(), downloaded }
}

/** Resolves to nothing unless the file is there and has the right hash. */
export async function readCached(file: ModelFile): Promise<Buffer | undefined> {
  const bytes = await readFile(join(modelFolder(), file.name)).catch(() => undefined)
  return bytes && (await isGenuine(bytes, file)) ? bytes : undefined
}

export async function isGenuine(bytes: Buffer, file: ModelFile): Promise<boolean> {
  const { createHash } = await import('node:crypto')
  return createHash('sha256').update(bytes).digest('hex') === file.sha256
}
