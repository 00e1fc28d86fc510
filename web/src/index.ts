export type {
  Author,
  Contribution,
  Draft,
  Entry,
  EntryType,
  ErrorCode,
  ImportReport,
  Invite,
  InviteOptions,
  Level,
  Page,
  Peer,
  Query,
  Rejection,
  Status,
  Visibility,
} from './api.js'
export { MeshError } from './errors.js'
export { Mesh, type MeshEvents } from './mesh.js'
export type { OpenOptions } from './options.js'
