// What processes use, as Linux counts it. Unlike elapsed time, this says much the same on a busy machine.

import { readFileSync } from 'node:fs'

const TICK_MS = 10

/** Returns the user and system time that all threads of a process have taken so far. */
function cpuMs({ pid }) {
  const [user, system] = readFileSync(`/proc/${pid}/stat`, 'utf8').split(') ').at(-1).split(' ').slice(11)
  return (Number(user) + Number(system)) * TICK_MS
}

/** Returns the milliseconds of CPU that each of the processes takes during the work. */
export async function cpuDuring(processes, work) {
  const before = processes.map(cpuMs)
  await work()
  return processes.map((child, n) => cpuMs(child) - before[n])
}

export function residentBytes({ pid }) {
  return 1024 * readFileSync(`/proc/${pid}/status`, 'utf8').match(/VmRSS:\s*(\d+)/)[1]
}
