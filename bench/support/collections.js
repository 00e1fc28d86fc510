// The collections that search is measured on. Each has `documents` and `queries`, and a query has the `gains` of the
// documents that answer it.

import { existsSync, readFileSync } from 'node:fs'
import { basename, join } from 'node:path'

const SHORT_NOTE_CHARACTERS = 120
const lines = (file) => readFileSync(file, 'utf8').trim().split(/\r?\n/)

/** Reads a folder in BEIR's layout. */
export function readCollection(folder) {
  const gains = new Map()
  const qrels = ['qrels.tsv', 'qrels/test.tsv'].map((name) => join(folder, name)).find(existsSync)
  for (const line of lines(qrels).slice(1)) {
    const [query, document, gain] = line.split('\t')
    if (gain > 0) gains.set(query, (gains.get(query) ?? new Map()).set(document, Number(gain)))
  }
  const queries = lines(join(folder, 'queries.jsonl')).map(JSON.parse)
  return {
    name: basename(folder),
    documents: lines(join(folder, 'corpus.jsonl')).map(JSON.parse),
    queries: queries.filter(({ _id }) => gains.has(_id)).map(({ _id, text }) => ({ text, gains: gains.get(_id) })),
  }
}

/** The same with each document cut to the length of a remark in a chat. */
export function shortened({ name, documents, queries }) {
  const cut = (document) => ({ ...document, text: [...document.text].slice(0, SHORT_NOTE_CHARACTERS).join('') })
  return { name: `${name}, cut short`, documents: documents.map(cut), queries }
}
