export type {
  Author,
  Contribution,
  DomainCount,
  Draft,
  Entry,
  EntryType,
  ErrorCode,
  Following,
  ImportReport,
  Invite,
  InviteOptions,
  Level,
  Member,
  MemberAgent,
  Page,
  Peer,
  Provisioned,
  Query,
  Rejection,
  Status,
  Visibility,
} from './api.js'
export { MeshError } from './errors.js'
export { Mesh, type MeshEvents } from './mesh.js'
export type { OpenOptions } from './options.js'
