// The store port on a Durable Object's SQLite.
//
// A write returns before it is durable. That loses nothing, because the object's output gate holds back every message
// until it is, the acknowledgement among them.

import type { core } from '../../build/wasm/core.js'
import { SQL_DELETE, SQL_GET, SQL_PUT, SQL_SCAN, SQL_SCHEMA } from '../../web/src/api.generated.js'
import { messageOf } from '../../web/src/shared/errors.js'

/** workerd gives a result code only by its name, in the message. */
const RESULT_CODES = { SQLITE_CORRUPT: 11, SQLITE_FULL: 13, SQLITE_NOTADB: 26 }

export class ObjectStore implements core.HostStore {
  readonly #storage: DurableObjectStorage

  constructor(storage: DurableObjectStorage) {
    this.#storage = storage
    this.#run(SQL_SCHEMA)
  }

  get(key: Uint8Array): Uint8Array | undefined {
    return this.#run(SQL_GET, key)[0]?.[0]
  }

  scan(start: Uint8Array, end: Uint8Array, limit: number): [Uint8Array, Uint8Array][] {
    return this.#run(SQL_SCAN, start, end, limit) as [Uint8Array, Uint8Array][]
  }

  write(batch: [Uint8Array, Uint8Array?][]): void {
    this.#storage.transactionSync(() => {
      for (const row of batch) this.#run(row[1] ? SQL_PUT : SQL_DELETE, ...row)
    })
  }

  #run(statement: string, ...parameters: unknown[]): Uint8Array[][] {
    try {
      const rows = this.#storage.sql.exec(statement, ...parameters).raw<ArrayBuffer[]>()
      return Array.from(rows, (row) => row.map((blob) => new Uint8Array(blob)))
    } catch (thrown) {
      const message = messageOf(thrown)
      const rawCode = Object.entries(RESULT_CODES).find(([name]) => message.includes(name))?.[1]
      throw Object.assign(new Error(message), { rawCode })
    }
  }
}
