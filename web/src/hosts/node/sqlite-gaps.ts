// Zeroes the copies of rows that libsql leaves in the unused middle of a page, its "gap".
//
// `secure_delete` zeroes a row where it lies when it is deleted. But SQLite also moves rows between pages to keep them
// balanced, and the version within libsql (3.45) does not clear the gap of a page that it has rebuilt. A copy there
// would outlive its row. The SQLite in nocturned (3.55) clears the gap itself.
//
// Every changed page passes through the write-ahead log, so only the frames that a write has added are examined, and
// the cost does not depend on the size of the database. The layouts are those of https://sqlite.org/fileformat.html.

import { closeSync, openSync, readSync } from 'node:fs'
import type Database from 'libsql'
import { inTransaction } from './sqlite-transaction.js'

const LOG_HEADER_BYTES = 32
const FRAME_HEADER_BYTES = 24
/** As large as a page can be. */
const ZEROS = Buffer.alloc(65_536)

/**
 * The size of a b-tree page's header, by its first byte: interior pages of an index, and leaves of an index and of a
 * table. Interior pages of a table hold only numbers.
 */
const PAGE_HEADER_BYTES = new Map([
  [0x02, 12],
  [0x0a, 8],
  [0x0d, 8],
])

export class GapCleaner {
  readonly #database: Database.Database
  readonly #logPath: string
  readonly #countPages: Database.Statement
  readonly #readPage: Database.Statement
  readonly #writePage: Database.Statement
  /** The log's salt when it was last read. SQLite changes it whenever it starts the log again. */
  #salt: bigint | undefined
  /** The end of the last commit that has been examined. */
  #offset = LOG_HEADER_BYTES
  /** The numbers of the pages whose gaps still have to be zeroed. */
  readonly #pending = new Set<number>()

  constructor(database: Database.Database, logPath: string) {
    this.#database = database
    this.#logPath = logPath
    this.#countPages = database.prepare('PRAGMA page_count').raw()
    this.#readPage = database.prepare('SELECT data FROM sqlite_dbpage WHERE pgno = ?').raw()
    this.#writePage = database.prepare('UPDATE sqlite_dbpage SET data = ? WHERE pgno = ?')
  }

  /** Zeroes the gaps of the pages that were written since the last call. If it fails, the next call makes up for it. */
  clean(): void {
    const log = openSync(this.#logPath, 'r')
    try {
      this.#readNewFrames(log)
    } finally {
      closeSync(log)
    }
    if (this.#pending.size === 0) return
    inTransaction(this.#database, () => this.#zeroPendingGaps())
    this.#pending.clear()
  }

  #zeroPendingGaps(): void {
    const [pageCount] = this.#countPages.get([]) as [number]
    for (const pageNumber of this.#pending) {
      if (pageNumber > pageCount) continue
      // The page may have changed since its frame was written, so its present content decides.
      const [page] = this.#readPage.get([pageNumber]) as [Buffer]
      // Overflow and freelist pages start with a page number, which in a huge database can look like a page type.
      if (page.readUInt32BE(0) <= pageCount || !hasRemains(page)) continue
      gapOf(page).fill(0)
      this.#writePage.run([page, pageNumber])
    }
  }

  #readNewFrames(log: number): void {
    const header = Buffer.alloc(LOG_HEADER_BYTES)
    if (readSync(log, header, 0, header.length, 0) < header.length) return
    const pageBytes = header.readUInt32BE(8)
    const salt = header.readBigUInt64BE(16)
    if (salt !== this.#salt) {
      this.#salt = salt
      this.#offset = LOG_HEADER_BYTES
    }

    const frame = Buffer.alloc(FRAME_HEADER_BYTES + pageBytes)
    let position = this.#offset
    // A frame with another salt is left from an earlier use of the file.
    while (readSync(log, frame, 0, frame.length, position) === frame.length && frame.readBigUInt64BE(8) === salt) {
      position += frame.length
      if (hasRemains(frame.subarray(FRAME_HEADER_BYTES))) this.#pending.add(frame.readUInt32BE(0))
      // Frames after the last commit were rolled back, and the next write overwrites them.
      const isCommit = frame.readUInt32BE(4) !== 0
      if (isCommit) this.#offset = position
    }
  }
}

/** The bytes between a b-tree page's cell pointers and its cells. Other pages have none. */
function gapOf(page: Buffer): Buffer {
  const headerBytes = PAGE_HEADER_BYTES.get(page.readUInt8(0))
  if (headerBytes === undefined) return page.subarray(0, 0)
  const cellCount = page.readUInt16BE(3)
  const cellsStart = page.readUInt16BE(5)
  return page.subarray(headerBytes + 2 * cellCount, cellsStart)
}

/**
 * Whether a row may have left bytes in the gap. A gap often starts with cell pointers that are no longer used. Those are
 * offsets within the page, which no text looks like, and they are not worth a write.
 */
function hasRemains(page: Buffer): boolean {
  const gap = gapOf(page)
  let start = 0
  while (start + 2 <= gap.length && gap.readUInt16BE(start) > 0 && gap.readUInt16BE(start) < page.length) start += 2
  return gap.compare(ZEROS, 0, gap.length - start, start) !== 0
}
