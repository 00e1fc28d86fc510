// All output passes through here and is escaped, so that no text from a peer can control the terminal.

import { visible } from '../shared/visible.js'

function escapeForTerminal(text: string): string {
  return visible(text.replaceAll('\r\n', '\n'))
}

export function printText(text: string): void {
  process.stdout.write(`${escapeForTerminal(text)}\n`)
}

/** Prints one part of a longer text, with no line end. */
export function printPart(text: string): void {
  process.stdout.write(escapeForTerminal(text))
}

export function printJson(value: unknown): void {
  printText(JSON.stringify(value))
}

/** Prints a line for the user on stderr, where a pipe does not get it. */
export function printNotice(text: string): void {
  process.stderr.write(`${escapeForTerminal(text)}\n`)
}

const BAR_WIDTH = 30

export interface ProgressBar {
  update(done: number): void
  clear(): void
}

/**
 * Shows progress on stderr: on a terminal as a bar, or as a count if there is no total. Elsewhere it writes a line for
 * each tenth of the work, once that has taken over a second.
 */
export function progressBar(total: number | undefined, show: (amount: number) => string = String): ProgressBar {
  const startedAt = Date.now()
  let tenths = 0
  return {
    update(done) {
      if (total === undefined) {
        if (process.stderr.isTTY) process.stderr.write(`\r${show(done)}\x1b[K`)
        return
      }
      const share = total === 0 ? 1 : Math.min(done / total, 1)
      const amount = `${show(done)}/${show(total)}`
      if (process.stderr.isTTY) {
        process.stderr.write(`\r${'█'.repeat(Math.round(share * BAR_WIDTH)).padEnd(BAR_WIDTH, '░')} ${amount}\x1b[K`)
      } else if (Date.now() - startedAt > 1000 && Math.floor(share * 10) > tenths) {
        tenths = Math.floor(share * 10)
        printNotice(amount)
      }
    },
    clear() {
      if (process.stderr.isTTY) process.stderr.write('\r\x1b[K')
    },
  }
}
