// Draws the first table of docs/performance.md, so that each figure is written once: node bench/support/chart.js

import { readFileSync, writeFileSync } from 'node:fs'

const [WIDTH, LEFT, RIGHT, TOP, ROW] = [760, 330, 30, 44, 26]
const TICKS = [0.1, 1, 10, 100]
const docs = (name) => new URL(`../../docs/${name}`, import.meta.url)

const [table] = readFileSync(docs('performance.md'), 'utf8').match(/^(\|.*\n)+/m)
const rows = table
  .trim()
  .split('\n')
  .slice(2)
  .map((line) => line.split('|').map((cell) => cell.trim()))
  .map(([, work, , , lead, target]) => ({ work, lead: parseFloat(lead), target: parseFloat(target) }))

const [least, most] = [0.05, 200].map(Math.log)
const x = (ratio) => Math.round(LEFT + ((Math.log(ratio) - least) / (most - least)) * (WIDTH - LEFT - RIGHT))
const bottom = TOP + rows.length * ROW

function bar({ work, lead, target }, place) {
  const [y, from, to] = [TOP + place * ROW, ...[x(1), x(lead)].sort((a, b) => a - b)]
  return [
    `<text x="${LEFT - 10}" y="${y + 17}" text-anchor="end">${work.replaceAll('`', '')}</text>`,
    `<rect x="${from}" y="${y + 5}" width="${Math.max(to - from, 1)}" height="16" fill="${lead < target ? '#d9822b' : '#3b78c3'}"/>`,
    target ? `<path d="M${x(target)} ${y + 2}v22" stroke="#111" stroke-width="2"/>` : [],
  ].flat()
}

const svg = [
  `<svg xmlns="http://www.w3.org/2000/svg" viewBox="0 0 ${WIDTH} ${bottom + 30}" font-family="sans-serif" font-size="13">`,
  '<title>How many times better than the peer, with each target</title>',
  '<rect width="100%" height="100%" fill="#fff"/>',
  `<text x="${WIDTH / 2}" y="24" text-anchor="middle">Times better than the peer. A black mark is the target, and orange misses it.</text>`,
  ...TICKS.flatMap((tick) => [
    `<path d="M${x(tick)} ${TOP}V${bottom}" stroke="${tick === 1 ? '#555' : '#ddd'}"/>`,
    `<text x="${x(tick)}" y="${bottom + 18}" text-anchor="middle">${tick}</text>`,
  ]),
  ...rows.flatMap(bar),
  '</svg>\n',
]
writeFileSync(docs('performance.svg'), svg.join('\n'))
