// All output goes through here, so that no entry, label or message from a peer can drive the terminal.

import { visible } from '../shared/visible.js'

function defuse(text: string): string {
  return visible(text.replaceAll('\r\n', '\n'))
}

export function printText(text: string): void {
  process.stdout.write(`${defuse(text)}\n`)
}

/** Of a text that comes in parts. */
export function printPart(text: string): void {
  process.stdout.write(defuse(text))
}

export function printJson(value: unknown): void {
  printText(JSON.stringify(value))
}

/** For the user, and not for a pipe. */
export function tell(text: string): void {
  process.stderr.write(`${defuse(text)}\n`)
}

/** A bar on a terminal. In a log it is a line for each tenth, once the work has proved slow. With no total it only counts. */
export function progressBar(
  total: number | undefined,
  show: (amount: number) => string = String,
): { update(done: number): void; clear(): void } {
  const WIDTH = 30
  const began = Date.now()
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
        process.stderr.write(`\r${'█'.repeat(Math.round(share * WIDTH)).padEnd(WIDTH, '░')} ${amount}\x1b[K`)
      } else if (Date.now() - began > 1000 && Math.floor(share * 10) > tenths) {
        tenths = Math.floor(share * 10)
        tell(amount)
      }
    },
    clear() {
      if (process.stderr.isTTY) process.stderr.write('\r\x1b[K')
    },
  }
}
