// Edits JSON that may have comments and trailing commas. The parser's own `modify` would reformat the neighbouring lines.

import { isDeepStrictEqual } from 'node:util'
import { createScanner, getNodeValue, type Node, type ParseError, parseTree, printParseErrorCode } from 'jsonc-parser'
import { type Format, lineEndOf } from './format.js'

export const json: Format = {
  parse(text) {
    const root = parseRoot(text)
    return root ? plainValueOf(root) : {}
  },

  set(text, entryPath, fields) {
    let edited = text
    for (const [key, value] of Object.entries(fields)) edited = assign(edited, [...entryPath, key], value)
    return edited
  },

  remove(text, [section, name]) {
    const entry = propertyOf(propertyOf(parseRoot(text), section)?.children?.[1], name)
    // This repeats, since a name can be in the file twice.
    return entry ? json.remove(removeEmptySection(removeProperty(text, entry), section), [section, name]) : text
  },

  show: ([, name], entry) => `"${name}": ${JSON.stringify(entry, null, 2)}`,
}

/** Parses the text into a tree. A file of nothing but comments has no root. */
function parseRoot(text: string): Node | undefined {
  const errors: ParseError[] = []
  const root = parseTree(text, errors, { allowTrailingComma: true, allowEmptyContent: true })
  const [first] = errors
  if (first) {
    const cause = printParseErrorCode(first.error).replace(/(?<=.)[A-Z]/g, ' $&')
    throw new Error(`line ${text.slice(0, first.offset).split('\n').length} is not valid JSON: ${cause.toLowerCase()}`)
  }
  if (root && root.type !== 'object') throw new Error('it is not a JSON object')
  return root
}

/** Converts a node to ordinary objects. The parser's own have no prototype, and so would equal no others. */
function plainValueOf(node: Node) {
  return structuredClone(getNodeValue(node))
}

/** Finds a property by its name. Of two with the same name, the last counts. */
function propertyOf(object: Node | undefined, key: string): Node | undefined {
  return object?.children?.findLast((property) => property.children?.[0]?.value === key)
}

/** Sets the value at a path of keys, and creates the objects on the way that are missing. */
function assign(text: string, path: string[], value: unknown): string {
  let node = parseRoot(text)
  if (!node) {
    const eol = lineEndOf(text)
    return assign(`${text}${/[^\r\n]$/.test(text) ? eol : ''}{}${eol}`, path, value)
  }
  const wrapped = (depth: number) => path.slice(depth).reduceRight((inner, key) => ({ [key]: inner }), value)
  for (const [depth, key] of path.entries()) {
    if (node.type !== 'object') return replace(text, node, wrapped(depth))
    const child: Node | undefined = propertyOf(node, key)?.children?.[1]
    if (!child) return appendProperty(text, node, key, wrapped(depth + 1))
    node = child
  }
  return isDeepStrictEqual(plainValueOf(node), value) ? text : replace(text, node, value)
}

function replace(text: string, node: Node, value: unknown): string {
  const written = spansLines(text, node) ? indented(text, value, indentAt(text, node.offset)) : JSON.stringify(value)
  return splice(text, node.offset, endOf(node), written)
}

/** Adds a last property, laid out like those before it. */
function appendProperty(text: string, object: Node, key: string, value: unknown): string {
  const last = object.children?.at(-1)
  const close = endOf(object) - 1
  const content = text.slice(0, close).trimEnd().length
  const lineBreak = text.slice(content, close).search(/[\r\n]/)
  const at = content + Math.max(lineBreak, 0)
  const outer = indentAt(text, object.offset)
  const indent = last ? indentAt(text, last.offset) : outer + indentUnitOf(text)
  const eol = lineEndOf(text)
  const expandsEmptyObject = !last && lineBreak < 0 && spansLines(text, object.parent?.parent)
  const property =
    lineBreak >= 0 || expandsEmptyObject
      ? `${eol}${indent}"${key}": ${indented(text, value, indent)}${expandsEmptyObject ? eol + outer : ''}`
      : `"${key}":${JSON.stringify(value)}`

  if (!last) return splice(text, at, at, property)
  if (commaAfter(text, last) !== undefined) return splice(text, at, at, `${property},`)
  return splice(splice(text, at, at, property), endOf(last), endOf(last), ',')
}

/** Removes a property with its comma, and leaves the comments around it. */
function removeProperty(text: string, property: Node): string {
  const siblings = property.parent?.children ?? []
  const previous = siblings[siblings.indexOf(property) - 1]
  const ownComma = commaAfter(text, property)
  const above = text.slice(0, property.offset)
  const below = (ownComma === undefined ? text : splice(text, ownComma, ownComma + 1, '')).slice(endOf(property))

  if (above.trimEnd().length - 1 === property.parent?.offset && below.trimStart().startsWith('}')) {
    return above.trimEnd() + below.trimStart()
  }
  // Its line goes too, unless that would pull something up into a comment.
  const rest = above.replace(/^[ \t]*[\r\n]/.test(below) ? /(\r\n?|\n)?[ \t]*$/ : /[ \t]*$/, '') + below
  const dangling = ownComma === undefined && previous ? commaAfter(text, previous) : undefined
  return dangling === undefined ? rest : splice(rest, dangling, dangling + 1, '')
}

/** Removes a section that is empty and last among other settings, which is where `appendProperty` puts one. */
function removeEmptySection(text: string, section: string): string {
  const root = parseRoot(text)
  const property = propertyOf(root, section)
  const appended = property && property === root?.children?.slice(1).at(-1)
  return appended && /:\s*\{\}$/.test(sourceOf(text, property)) ? removeProperty(text, property) : text
}

function commaAfter(text: string, node: Node): number | undefined {
  const scanner = createScanner(text, true)
  scanner.setPosition(endOf(node))
  scanner.scan()
  return text[scanner.getTokenOffset()] === ',' ? scanner.getTokenOffset() : undefined
}

function indented(text: string, value: unknown, indent: string): string {
  return JSON.stringify(value, null, indentUnitOf(text)).replaceAll('\n', lineEndOf(text) + indent)
}

function indentUnitOf(text: string): string {
  return /^[ \t]+(?=")/m.exec(text)?.[0] ?? '  '
}

function indentAt(text: string, offset: number): string {
  const start = Math.max(text.lastIndexOf('\n', offset), text.lastIndexOf('\r', offset)) + 1
  return /^[ \t]*/.exec(text.slice(start, offset))?.[0] ?? ''
}

/** Says whether a node is written on several lines. With no node to go by, the answer is yes. */
function spansLines(text: string, node: Node | undefined): boolean {
  return !node || /[\r\n]/.test(sourceOf(text, node))
}

function sourceOf(text: string, node: Node): string {
  return text.slice(node.offset, endOf(node))
}

function endOf({ offset, length }: Node): number {
  return offset + length
}

function splice(text: string, start: number, end: number, inserted: string): string {
  return text.slice(0, start) + inserted + text.slice(end)
}
