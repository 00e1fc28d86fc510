// The built-in model, all-MiniLM-L6-v2. It runs on a thread of its own, which starts with the first task, so a process
// whose model the node does not use never loads it.

import { Worker } from 'node:worker_threads'
import type { Source, Task } from './worker.js'

interface Thread {
  worker: Worker
  /** The tasks that have no answer yet, the oldest first. */
  waiting: { resolve(numbers: ArrayLike<number>): void; reject(error: unknown): void }[]
}

export class MiniLm {
  readonly #source: Source
  #thread: Thread | undefined
  #isClosed = false

  constructor(source: Source) {
    this.#source = source
  }

  async embed(texts: string[]): Promise<ArrayLike<number>[]> {
    const vectors = []
    // Texts go one by one, so that a query waits for one passage at most, and not for a long entry.
    for (const text of texts) vectors.push(await this.#run({ text }))
    return vectors
  }

  async passageEnds(title: string, content: string): Promise<number[]> {
    return Array.from(await this.#run({ title, content }))
  }

  /** It does not wait for the work or the download that is under way. */
  close(): void {
    this.#isClosed = true
    void this.#thread?.worker.terminate()
  }

  #run(task: Task): Promise<ArrayLike<number>> {
    return new Promise((resolve, reject) => {
      if (this.#isClosed) throw new Error('the model was closed')
      this.#thread ??= this.#start()
      this.#thread.waiting.push({ resolve, reject })
      this.#thread.worker.postMessage(task)
    })
  }

  /** If the thread fails, the next task starts another. */
  #start(): Thread {
    // A thread refuses some flags that a process takes, such as `--input-type`.
    const worker = new Worker(new URL('./worker.js', import.meta.url), { workerData: this.#source, execArgv: [] })
    const waiting: Thread['waiting'] = []
    worker.on('message', (numbers) => waiting.shift()?.resolve(numbers))
    worker.on('error', (error) => {
      this.#thread = undefined
      for (const task of waiting) task.reject(error)
    })
    return { worker, waiting }
  }
}
