import type { TaskType } from '../api.generated.js'

/** From names as they are typed. The node knows their other spellings, and refuses one that is no type's. */
export function taskTypes(names: string[]): TaskType[] {
  return names.map((name) => name.trim().toLowerCase().replace('-', '_')).filter(Boolean) as TaskType[]
}
