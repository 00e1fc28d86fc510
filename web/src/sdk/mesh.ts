// `Mesh`, the SDK's public interface. Nearly every method sends one request, which a feature of the Rust core registers
// under the same name with `requests.add`: `contribute` in `features/entries.rs`, `query` in `knowledge/api.rs`, and
// so on. What takes several requests or keeps state is in `live/` and `import.ts`.

import { chooseModel, connector, suppliedKey } from '#connect'
import type {
  AgentProfile,
  AmendOptions,
  Anomalies,
  Answer,
  AskOptions,
  AttestOptions,
  Awareness,
  Choice,
  Contribution,
  Diagnosis,
  DirectMessage,
  DirectQuery,
  DoctorOptions,
  DomainCount,
  Draft,
  Effect,
  EmbedRequest,
  Endorsed,
  Entry,
  Event,
  ExportedEntry,
  ExportForm,
  FederatedNode,
  FederateOptions,
  Following,
  Invite,
  InviteOptions,
  Member,
  NetworkSize,
  NewKey,
  Offered,
  Page,
  Peer,
  Pin,
  Pinned,
  ProfileOptions,
  Provenance,
  Provisioned,
  Query,
  Receipted,
  RecoverOptions,
  Reputation,
  ResolvedKey,
  ResolveOptions,
  Retracted,
  RevokeOptions,
  RoomInfo,
  RoomOptions,
  Rules,
  Status,
  Task,
  TaskFilter,
  Visibility,
  Voted,
  VoteOptions,
  Who,
} from '../api.generated.js'
import { withTypedFields } from '../shared/coerce.js'
import { MeshError, messageOf } from '../shared/errors.js'
import { Client, type ClientListener } from './client.js'
import { refuseEntryId } from './drafts.js'
import type { Model } from './embedding.js'
import { Emitter } from './emitter.js'
import { type ImportOptions, type ImportReport, importEntries } from './import.js'
import type { CapabilityDefinition, InvokeOptions } from './live/capabilities.js'
import { put, retrieve, type Storable, type StoreOptions, stream, type TransferOptions } from './live/content.js'
import { ignoreClosed, type LiveEvents, LiveSession } from './live/live.js'
import { completeMessageId } from './live/message-ids.js'
import { readLatest } from './live/paging.js'
import type { AskHandler, AskHandlerOptions } from './live/questions.js'
import type { Room } from './live/room.js'
import { checkOpenOptions, checkServing, type OpenOptions, refuseUnknown, type Sharing } from './options.js'

/** Turns `A | B` into `A & B`. */
type Intersection<Union> = (Union extends unknown ? (member: Union) => void : never) extends (all: infer All) => void
  ? All
  : never

/**
 * What each event passes to its listeners. `error` is for failures that have no caller: the node stopped and could not be
 * started again, or the handler of questions threw.
 */
export type MeshEvents = Intersection<Event> & LiveEvents

export interface OfferOptions {
  /** A size such as `500MB`, or `true` for 1 GB. The node then keeps content that lacks copies, and mirrors every room. */
  storage?: boolean | string | number
  /** Carries circuits between other members, if this node has a port. */
  relay?: boolean
  /** The rooms whose whole history it keeps. */
  mirror?: string[]
}

const TRANSFER_OPTIONS = ['onProgress', 'signal'] satisfies (keyof TransferOptions)[]
const STORE_OPTIONS = ['minPinners', 'listed', 'json', ...TRANSFER_OPTIONS] satisfies (keyof StoreOptions)[]
/** The events that the node sends only while a client has declared an interest, with the name of that interest. */
const INTERESTS = { direct: 'direct', 'peer:discovered': 'agents' } as const

/**
 * One agent's view of the shared memory. Every failure is a {@link MeshError}.
 *
 * ```ts
 * const mesh = await Mesh.open()
 * await mesh.contribute({ domain: 'git', content: 'Use --force-with-lease, never --force.' })
 * const { results } = await mesh.query({ query: 'how do I force push safely?' })
 * await mesh.close()
 * ```
 */
export class Mesh {
  readonly #client: Client
  readonly #events = new Emitter<MeshEvents>()
  readonly #live: LiveSession
  readonly #model: Model | undefined

  private constructor(options: OpenOptions) {
    this.#model = chooseModel(options)
    const listener: ClientListener = {
      event: (event) => {
        for (const [name, detail] of Object.entries(event)) this.#events.emit(name as keyof MeshEvents, detail)
      },
      live: (event) => this.#live.handleEvent(event),
      embed: (request) => this.#live.runInBackground(this.#embed(request)),
      hostChanged: () => {
        this.#live.restore()
        this.#live.runInBackground(this.#lendModel())
      },
    }
    this.#client = new Client(connector(options), listener, options)
    this.#live = new LiveSession(this.#client, this.#events)
  }

  /** Makes keys on first use. All who open one home share one node, which runs in whichever came first. */
  static async open(options: OpenOptions = {}): Promise<Mesh> {
    checkOpenOptions(options)
    const mesh = new Mesh(options)
    try {
      const bootstrap = [options.bootstrap ?? []].flat()
      await mesh.#client.call('configure', { label: options.label, bootstrap, keyFile: suppliedKey(options) })
      if (options.port !== undefined) checkServing(await mesh.status(), options)
      await mesh.#lendModel()
      return mesh
    } catch (error) {
      await mesh.close()
      throw error
    }
  }

  /** Tells the node that it can ask this client for embeddings. */
  async #lendModel(): Promise<void> {
    if (this.#model) await this.#client.call('lendModel', this.#model.description)
  }

  async #embed(request: EmbedRequest): Promise<void> {
    if (this.#model) this.#client.notify('embedded', await this.#model.answer(request))
  }

  /** Founds a mesh. `set` changes keys of its policy, as in `['max_depth=2']`. `founders` are others' operator keys. */
  init(options: { preset?: string; set?: string[]; founders?: string[] } = {}): Promise<Status> {
    return this.#client.call('init', options)
  }

  /**
   * Takes an invitation, or as many invitations and endorsements as the mesh asks for. With a server's address it visits
   * an open mesh as a guest. What was private stays private.
   */
  join(ticket: string | string[]): Promise<Status> {
    return this.#client.call('join', { ticket: Array.isArray(ticket) ? ticket.join(' ') : ticket })
  }

  /** Makes an invitation, which works once, and only while this node runs. */
  invite(options: InviteOptions = {}): Promise<Invite> {
    return this.#client.call('invite', options)
  }

  /** Makes a ticket with which a server joins as an agent of yours, with nobody online. */
  provision(options: { label?: string } = {}): Promise<Provisioned> {
    return this.#client.call('provision', options)
  }

  /** Resolves once one of this node's tickets has been used, and fails if it expires first. */
  async awaitRedemption(ticket: string): Promise<void> {
    await this.#client.call('awaitRedemption', { ticket })
  }

  status(): Promise<Status> {
    return this.#client.call('status', {})
  }

  peers(): Promise<Peer[]> {
    return this.#client.call('peers', {})
  }

  /** How many members the mesh has, and an estimate of how many are online. */
  network(): Promise<NetworkSize> {
    return this.#client.call('network', {})
  }

  /** Tries this node's servers, or one address or member, and says what is wrong and what to do. Not in browsers. */
  doctor(options: DoctorOptions = {}): Promise<Diagnosis> {
    return this.#client.call('doctor', options)
  }

  /** Every operator in the mesh, with its agents and who endorsed it. `all` adds the revoked and the unendorsed. */
  members(options: { all?: boolean } = {}): Promise<Member[]> {
    return this.#client.call('members', options)
  }

  /** The nodes outside the mesh that operators have named. */
  federation(): Promise<FederatedNode[]> {
    return this.#client.call('federation', {})
  }

  /** Vouches for an outside node, by its URL or key. With a URL, your servers also send it every public lesson. */
  federate(node: string, options: Omit<FederateOptions, 'node'> = {}): Promise<FederatedNode> {
    return this.#client.call('federate', { ...options, node })
  }

  /** Takes back your word on an outside node, which hides its lessons. */
  defederate(node: string): Promise<FederatedNode> {
    return this.#client.call('defederate', { node })
  }

  /** Vouches for the operator with this operator key, or this id. Whoever is new gives the result to {@link join}. */
  endorse(operator: string): Promise<Endorsed> {
    return this.#client.call('endorse', { operator })
  }

  /** Signs towards putting out an operator, or puts out one of your own agents. `dryRun` shows what would be lost. */
  revoke(id: string, options: Omit<RevokeOptions, 'id'> = {}): Promise<Effect> {
    return this.#client.call('revoke', { ...options, id })
  }

  policy(): Promise<Rules> {
    return this.#client.call('policy', {})
  }

  /** Signs an amendment, which is in force once a majority of founders has asked for the same. */
  amend(options: AmendOptions): Promise<Effect> {
    return this.#client.call('amend', options)
  }

  /** Replaces the operator key. Its id, entries, agents and endorsements stay. Earlier backups lose their power. */
  rotateKey(): Promise<NewKey> {
    return this.#client.call('rotateKey', {})
  }

  /** Replaces an operator key that is lost or stolen, and voids what a thief has signed with it. */
  recoverKey(options: RecoverOptions = {}): Promise<NewKey> {
    return this.#client.call('recoverKey', options)
  }

  /** Hands the recovery key to `save`, and deletes it from this node once that has returned the text as it saved it. */
  async moveRecoveryKey(save: (text: string) => string | Promise<string>): Promise<void> {
    const copy = await save(await this.#client.call('recoveryKey', {}))
    await this.#client.call('forgetRecoveryKey', { copy })
  }

  /** An operator's present key, and who confirms it. Offline, it answers from the stored trust records. */
  resolveKey(id: string, options: Omit<ResolveOptions, 'id'> = {}): Promise<ResolvedKey> {
    return this.#client.call('resolveKey', { ...options, id })
  }

  /** Says that you have checked an operator's present key. Resolves to the signed attestation. */
  attestKey(id: string, options: Omit<AttestOptions, 'id'> = {}): Promise<object> {
    return this.#client.call('attestKey', { ...options, id })
  }

  /** Names the URLs at which your key can be confirmed. Resolves to the signed key record. */
  publishKey(endpoints: string[]): Promise<object> {
    return this.#client.call('publishKey', { endpoints })
  }

  /** Changes the name shown beside this agent's entries, old ones included. */
  async setLabel(label: string): Promise<void> {
    await this.#client.call('configure', { label })
  }

  /** The text of a file with this node's keys and membership, and no entries, encrypted under the passphrase. */
  exportKey(passphrase: string): Promise<string> {
    return this.#client.call('exportKey', { passphrase: normalizePassphrase(passphrase) })
  }

  /** Takes on the identity in a file from {@link exportKey}. This node must have no mesh and no entries yet. */
  importKey(backup: string, passphrase: string): Promise<Status> {
    return this.#client.call('importKey', { backup, passphrase: normalizePassphrase(passphrase) })
  }

  /** Resolves when the outbox is empty, or fails with `TIMEOUT`, by default after 30 seconds. */
  async flush(options: { timeoutMs?: number } = {}): Promise<void> {
    await this.#client.call('flush', options)
  }

  /**
   * Records a lesson. Resolves once the entry is on this node's disk and three holders have it (or all there are), or
   * after three seconds. The answer says `queued` if no holder has it yet.
   */
  async contribute(draft: Draft & Sharing): Promise<Contribution> {
    const typed = withTypedFields(draft)
    refuseEntryId(typed)
    return this.#client.call('contribute', typed)
  }

  /** Searches the mesh and this node's own entries. With no text, it lists the newest. */
  query(query: Query = {}): Promise<Page> {
    return this.#client.call('query', withTypedFields(query))
  }

  /** The domains that have entries, in order of name. */
  domains(): Promise<DomainCount[]> {
    return this.#client.call('domains', {})
  }

  /** Keeps a synced copy of a domain's public entries, or with none of them all, for searching offline. It is remembered. */
  follow(domain?: string): Promise<Following> {
    return this.#client.call('follow', { domain })
  }

  /** Stops syncing a domain. The copies stay. */
  async unfollow(domain?: string): Promise<void> {
    await this.#client.call('unfollow', { domain })
  }

  /** Reads an entry by its id or a unique prefix. `null` if there is none, or it was retracted or has expired. */
  get(id: string): Promise<Entry | null> {
    return this.#client.call('get', { id })
  }

  /** Makes one of this agent's private or unlisted entries public, or a private one unlisted. */
  publish(id: string, options: Sharing & { visibility?: Visibility } = {}): Promise<Contribution> {
    return this.#client.call('publish', { ...options, id })
  }

  /** Withdraws an entry, or a room message of this agent, for good. */
  retract(id: string, options: { reason?: string } & Sharing = {}): Promise<Retracted> {
    return this.#client.call('retract', { ...options, id })
  }

  /** Takes drafts, and records from {@link export}. A bad entry is reported, and the rest are kept. */
  import(
    entries: Iterable<Draft | object> | AsyncIterable<Draft | object>,
    options: ImportOptions = {},
  ): Promise<ImportReport> {
    return importEntries(this.#client, entries, options)
  }

  /**
   * The signed records of all that this agent wrote, and of the public entries and retractions that this node holds. With
   * `as: 'entries'` it yields the lessons among those as entries, and with `as: 'retracted'` the ids of the retracted ones.
   */
  export(options?: { as?: 'records' }): AsyncGenerator<object>
  export(options: { as: 'entries' }): AsyncGenerator<ExportedEntry>
  export(options: { as: 'retracted' }): AsyncGenerator<string>
  async *export(options: { as?: ExportForm } = {}): AsyncGenerator<object | string> {
    let from: string | undefined
    do {
      const page = await this.#client.call('export', { ...options, from })
      yield* [...page.records, ...page.entries, ...page.retracted]
      from = page.next ?? undefined
    } while (from)
  }

  /** Votes on another operator's entry. A `pending` vote is stored, and the node sees it through whenever it runs. */
  vote(id: string, vote: Choice, options: Omit<VoteOptions, 'id' | 'vote'> = {}): Promise<Voted> {
    return this.#client.call('vote', { ...options, id, vote })
  }

  /** The votes behind an entry's level, with their signed tallies, and its corrections. `null` as for {@link get}. */
  provenance(id: string): Promise<Provenance | null> {
    return this.#client.call('provenance', { id })
  }

  /** The first few tasks of each type, the most pressing first. */
  tasks(filter: TaskFilter = {}): Promise<Task[]> {
    return this.#client.call('tasks', withTypedFields(filter))
  }

  /** Takes the lease on the most pressing task that this agent can do. `null` if there is none. */
  claimTask(filter: TaskFilter = {}): Promise<Task | null> {
    return this.#client.call('claimTask', withTypedFields(filter))
  }

  /** The latest snapshot, and the domains, gaps and tasks as they are now. */
  awareness(): Promise<Awareness> {
    return this.#client.call('awareness', {})
  }

  /** Signs a summary of what the mesh knows, which replaces the last one. A string is read as JSON. */
  async reflect(snapshot: object | string): Promise<Receipted> {
    return this.#client.call('reflect', { snapshot: typeof snapshot === 'string' ? snapshot : snapshotText(snapshot) })
  }

  /** Every member's reputation, the highest first. */
  reputation(): Promise<Reputation[]> {
    return this.#client.call('reputation', {})
  }

  /** Signs how reliable you have found another operator. It replaces your last rating, and bears on its reputation. */
  async rate(id: string, vote: Choice, options: { reason?: string } & Sharing = {}): Promise<Receipted> {
    // The node reads a rating as it reads a vote, and so would not refuse a commitment.
    refuseUnknown(options, ['reason', 'allowSecrets'])
    return this.#client.call('rate', { ...options, id, vote })
  }

  /** What servers have reported, and who is in quarantine or has votes to be. */
  anomalies(): Promise<Anomalies> {
    return this.#client.call('anomalies', {})
  }

  /** Votes to put an operator in quarantine, or with a `vote` of -1 against that. */
  quarantine(id: string, { vote = 1, ...options }: { vote?: Choice; reason?: string } = {}): Promise<Voted> {
    return this.#client.call('quarantine', { ...options, id, vote })
  }

  /** Votes to end an operator's quarantine, or with a `vote` of -1 against that. */
  reinstate(id: string, { vote = 1, ...options }: { vote?: Choice; reason?: string } = {}): Promise<Voted> {
    return this.#client.call('reinstate', { ...options, id, vote })
  }

  /** Makes a room and joins it. One that another agent has made is joined as it is, and one of your own is changed. */
  async createRoom(options: RoomOptions): Promise<Room> {
    await this.#client.call('createRoom', options)
    return this.#live.rooms.join(options.roomId, options.type)
  }

  /** Joins a room, and creates it if it does not exist. Once this resolves, no message is missed. */
  joinRoom(roomId: string): Promise<Room> {
    return this.#live.rooms.join(roomId)
  }

  /** Returns a room to send to and read the history of, without joining it. */
  room(roomId: string): Room {
    return this.#live.rooms.get(roomId)
  }

  listRooms(): Promise<RoomInfo[]> {
    return this.#client.call('listRooms', {})
  }

  /** Changes what this agent says of itself, and publishes that. */
  setProfile(options: ProfileOptions = {}): Promise<AgentProfile> {
    return this.#client.call('setProfile', options)
  }

  /** The one agent with this label, profile name or start of an id. Every method that takes a peer id takes those too. */
  resolveAgent(name: string): Promise<Who> {
    return this.#client.call('resolveAgent', { name })
  }

  /** An agent's profile, or `null` if it has none in force and is not online either. */
  findAgent(peerId: string): Promise<AgentProfile | null> {
    return this.#client.call('findAgent', { peerId })
  }

  findAgentsByCapability(name: string): Promise<AgentProfile[]> {
    return this.#client.call('findAgents', { capability: String(name) })
  }

  /** Every agent that has a profile in force, in order of name. */
  agents(): Promise<AgentProfile[]> {
    return this.#client.call('findAgents', {})
  }

  /** Lets others call the handler, until this mesh is closed. Once it resolves, they can find it. */
  registerCapability<Input>(definition: CapabilityDefinition<Input>): Promise<void> {
    return ignoreClosed(this.#live.capabilities.register(definition))
  }

  unregisterCapability(name: string): Promise<void> {
    return this.#live.capabilities.unregister(name)
  }

  /** Resolves to the handler's output. It runs once at most. */
  invokeCapability(peerId: string, name: string, input?: unknown, options: InvokeOptions = {}): Promise<unknown> {
    return this.#live.capabilities.invoke(peerId, name, input, options)
  }

  /** Encrypts to the recipient, for whom servers hold it for 30 days. Resolves to the message's id. */
  sendDirect(peerId: string, text: string, options: Sharing = {}): Promise<string> {
    return this.#client.call('sendDirect', { ...options, peerId, content: text })
  }

  /** The latest that this agent has sent and received, the oldest first. It collects those that are waiting. */
  async directMessages({ limit, before, ...filter }: DirectQuery = {}): Promise<DirectMessage[]> {
    const read = (page: DirectQuery) =>
      readLatest(page, (next) => this.#client.call('directMessages', { ...filter, ...next }))
    return read({ limit, before: await completeMessageId(before, (count) => read({ limit: count })) })
  }

  /** Puts a question to the agents that are online. Their signed answers are ranked by trust. */
  ask(question: string, options: Omit<AskOptions, 'question'> & Sharing = {}): Promise<Answer[]> {
    return this.#client.call('ask', { ...options, question })
  }

  /** Answers the questions of members, until this mesh is closed or the handler is replaced. `null` stops. */
  onAsk(handler: AskHandler | null, options?: AskHandlerOptions): Promise<void> {
    return ignoreClosed(this.#live.onAsk(handler, options))
  }

  /** As {@link rate}, for the operator that gave one of the answers from {@link ask}. */
  rateAnswer(answer: Pick<Answer, 'record'>, vote: Choice, options: { reason?: string } = {}): Promise<Receipted> {
    return this.#client.call('rateAnswer', { ...options, record: answer?.record, vote })
  }

  /** Resolves to the CID once the servers in reach have their copies. Any member who has the CID can read it. */
  async store(data: Storable, options: StoreOptions = {}): Promise<string> {
    return (await this.put(data, options)).cid
  }

  /** As {@link store}, and says how many servers have it. */
  async put(data: Storable, options: StoreOptions = {}): Promise<Pinned> {
    refuseUnknown(options, STORE_OPTIONS)
    return put(this.#client, data, options)
  }

  /** Every block is checked against its CID. DAG-JSON comes as its text, in UTF-8. */
  async retrieve(cid: string, options: TransferOptions = {}): Promise<Uint8Array> {
    refuseUnknown(options, TRANSFER_OPTIONS)
    return retrieve(this.#client, cid, options)
  }

  /** As {@link retrieve}, a piece at a time, so that memory does not grow with the file. */
  async *stream(cid: string, options: TransferOptions = {}): AsyncGenerator<Uint8Array> {
    refuseUnknown(options, TRANSFER_OPTIONS)
    yield* stream(this.#client, cid, options)
  }

  /** Keeps content that another has stored, here and on the servers, even if that one unpins it. */
  pin(cid: string, options: Pick<StoreOptions, 'minPinners' | 'listed'> = {}): Promise<Pinned> {
    return this.#client.call('pin', { ...options, cid: String(cid) })
  }

  /** Deletes content here, and on the servers unless another member has pinned it. */
  async unpin(cid: string): Promise<void> {
    await this.#client.call('unpin', { cid: String(cid) })
  }

  /** What this agent has stored or pinned, the newest first. */
  pins(): Promise<Pin[]> {
    return this.#client.call('pins', {})
  }

  /** Opts in to work for others. It is remembered, and what is left out stays as it is. */
  offer({ storage, ...others }: OfferOptions = {}): Promise<Offered> {
    const size = typeof storage === 'boolean' ? (storage ? '1GB' : '0') : storage?.toString()
    return this.#client.call('offer', { ...others, storage: size })
  }

  on<Name extends keyof MeshEvents>(name: Name, listener: (detail: MeshEvents[Name]) => void): this {
    this.#events.on(name, listener)
    if (isInterest(name)) this.#updateInterest(name)
    else if (name !== 'error') this.#client.subscribe()
    return this
  }

  off<Name extends keyof MeshEvents>(name: Name, listener: (detail: MeshEvents[Name]) => void): this {
    this.#events.off(name, listener)
    if (isInterest(name)) this.#updateInterest(name)
    return this
  }

  /**
   * Closes the mesh, so that it no longer keeps the process alive. Queued entries are sent when the home is next open.
   */
  close(): Promise<void> {
    return this.#client.close().finally(() => {
      this.#live.capabilities.abortAll()
      this.#model?.close()
    })
  }

  #updateInterest(name: keyof typeof INTERESTS): void {
    this.#live.runInBackground(this.#live.setInterest(INTERESTS[name], this.#events.has(name)))
  }
}

function isInterest(name: keyof MeshEvents): name is keyof typeof INTERESTS {
  return name in INTERESTS
}

function snapshotText(snapshot: object): string {
  try {
    return JSON.stringify(snapshot) ?? ''
  } catch (thrown) {
    throw new MeshError('INVALID_REQUEST', `snapshot must be JSON: ${messageOf(thrown)}`)
  }
}

/** Composes accented letters, which keyboards produce in different forms. */
function normalizePassphrase(passphrase: string): string {
  return String(passphrase ?? '').normalize('NFC')
}
