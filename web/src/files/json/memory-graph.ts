// Reads the entities and relations of @modelcontextprotocol/server-memory. Each observation and each relation is an
// entry of its own, so that importing a graph that has grown adds only what is new.

import type { Fields } from '../rows/values.js'

/** Returns the drafts of an entity or a relation, or nothing for any other object. Unknown fields are passed on. */
export function graphDrafts({ type: _, ...item }: Fields): Fields[] | undefined {
  const { name, entityType, observations, ...besideEntity } = item
  if (typeof name === 'string' && typeof entityType === 'string' && Array.isArray(observations)) {
    const contents = observations.length > 0 ? observations : [`${name} (${entityType})`]
    return contents.map((content) => ({ ...besideEntity, title: name, content, tags: [entityType] }))
  }
  const { from, relationType, to, ...besideRelation } = item
  if ([from, relationType, to].every((part) => typeof part === 'string')) {
    return [{ ...besideRelation, title: from, content: `${from} ${relationType} ${to}`, tags: ['relation'] }]
  }
  return undefined
}
