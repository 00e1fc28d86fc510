// Generated from crates/core by `UPDATE_API=1 cargo test -p nocturne-core typescript`. Do not edit.

export const PROTOCOL = 1;
export const FRAME_BYTES = 524288;
export const CLIENT_MESSAGE_BYTES = 8388608;
export const REQUESTS_IN_FLIGHT = 64;
export const SQL_DURABILITY = "PRAGMA journal_mode = WAL; PRAGMA synchronous = FULL; PRAGMA journal_size_limit = 8388608";
export const SQL_SCHEMA = "CREATE TABLE IF NOT EXISTS kv (key BLOB NOT NULL PRIMARY KEY CHECK (length(key) > 0), value BLOB NOT NULL)";
export const SQL_GET = "SELECT value FROM kv WHERE key = ?";
export const SQL_SCAN = "SELECT key, value FROM kv WHERE key >= ? AND key < ? ORDER BY key LIMIT ?";
export const SQL_PUT = "INSERT INTO kv VALUES (?, ?) ON CONFLICT (key) DO UPDATE SET value = excluded.value";
export const SQL_DELETE = "DELETE FROM kv WHERE key = ?";

/**
 * Shown and stored as a multiaddr.
 */
export type Address = string;

/**
 * The hash of an agent's public key.
 */
export type AgentId = string;

export type Author = { agentId: AgentId, operatorId: OperatorId, label: Label, };

export type ClientMessage = { id: number,
/**
 * Unique to the request, and the same when it is sent again.
 */
token: string,
/**
 * True if it was sent before, to a host that died without answering.
 */
repeat: boolean, request: Request, };

export type Contribution = { id: EntryId, visibility: Visibility,
/**
 * How many holders have confirmed it.
 */
replicas: number,
/**
 * True while a shared entry has reached no holder. It is kept, and sent when one is in reach.
 */
queued: boolean,
/**
 * True if this agent had recorded the same already. The id is that entry's.
 */
duplicate: boolean, };

export type Diagnosis = {
/**
 * Whether all findings are.
 */
ok: boolean, findings: Array<Finding>, };

export type DoctorOptions = {
/**
 * An address, or a member's label, peer id or agent id. With none, this node and its servers are checked.
 */
target?: string,
/**
 * Also sends the target so many megabytes, to measure the link.
 */
megabytes?: number, };

/**
 * Lower case, with single slashes between its parts and hyphens for spaces.
 */
export type Domain = string;

export type DomainCount = { domain: Domain,
/**
 * Without those of the domains below it.
 */
count: number, };

export type Draft = {
/**
 * The subject, such as `git` or `go/concurrency`.
 */
domain: Domain, content: string, title?: string,
/**
 * `observation` by default.
 */
type?: EntryType,
/**
 * The author's own, from 0 to 1; 0.5 by default.
 */
confidence?: number, sources?: Array<string>, tags?: Array<string>,
/**
 * Seconds until the entry expires. With 0 or none it lasts.
 */
ttl?: number,
/**
 * `public` in a mesh, and `private` outside one.
 */
visibility?: Visibility,
/**
 * The entry that this one corrects.
 */
supersedes?: EntryId, };

export type Entry = { id: EntryId, domain: Domain, title: string | null, content: string, type: string, tags: Array<string>, sources: Array<string>, createdAt: Timestamp, expiresAt: Timestamp | null, supersedes: EntryId | null, visibility: Visibility,
/**
 * The author's own, from 0 to 1.
 */
confidence: number,
/**
 * How well it matches the query, times `trust`, and up to a fifth less with age. 0 where there is no query.
 */
score: number,
/**
 * 1 for founders and those they endorsed, and half as much for each further step.
 */
trust: number, level: Level,
/**
 * The operators who have confirmed it.
 */
verifiedBy: Array<OperatorId>, author: Author, };

/**
 * The hash of the author's public key and the lesson's own id.
 */
export type EntryId = string;

export type EntryType = "observation" | "synthesis" | "correction" | "prediction";

export type ErrorCode = "INVALID_REQUEST" | "INVALID_SIGNATURE" | "UNTRUSTED_NODE" | "UNKNOWN_LESSON" | "ALREADY_REVOKED" | "RATE_LIMITED" | "TOO_LARGE" | "INVITE_INVALID" | "UNREACHABLE" | "TIMEOUT" | "STORAGE_FULL" | "STORAGE_DAMAGED" | "STORAGE_FAILED" | "FORMAT_TOO_NEW" | "CLOSED" | "INTERNAL";

export type Event = { "entry": Entry } | { "retracted": { id: EntryId, } } | { "peer:connected": { peerId: string, } } | { "peer:disconnected": { peerId: string, } };

export type ExportPage = { records: object[],
/**
 * Where the next page starts, if there is one.
 */
next: EntryId | null, };

/**
 * A code for programs, and for people a message that gives the cause and the next step.
 */
export type Failure = { code: ErrorCode, message: string, };

export type Finding = { ok: boolean, subject: string,
/**
 * What was found, and what to do if something is wrong.
 */
message: string, };

export type Following = {
/**
 * False if no server was in reach. The copy is then made when one is.
 */
synced: boolean, };

export type HostMessage = { hello: number, } | { id: number, response: Response, } | { id: number | null, error: Failure, } | { event: Event, };

export type HttpBody = { "text": string } | { "file": string };

export type HttpResponse = { status: number, headers: Array<[string, string]>, body: HttpBody, };

export type ImportReport = { imported: number, duplicates: number, rejected: Array<Rejection>, };

export type Invite = { ticket: string, link: string, };

export type InviteOptions = {
/**
 * Invites another device of your own, and not a person.
 */
device?: boolean,
/**
 * How long it can be used, as in `90s`, `10m`, `12h` or `7d`, the default.
 */
ttl?: string,
/**
 * The address of the server through which the newcomer is to reach this node. By default it is any that this node has.
 */
via?: Address, };

/**
 * The name shown beside an agent's entries: one short line.
 */
export type Label = string;

/**
 * How far other operators have verified an entry. With its author's signature alone it is `low`.
 */
export type Level = "low" | "medium" | "high";

/**
 * An operator: a person or an organisation.
 */
export type Member = { operatorId: OperatorId,
/**
 * That of its first agent. `null` if it has been endorsed and has not connected since.
 */
label: Label | null,
/**
 * Endorsements between it and the founders, who are at 0.
 */
depth: number, endorsedBy: Array<OperatorId>, agents: Array<MemberAgent>, };

export type MemberAgent = { agentId: AgentId, peerId: string, label: Label,
/**
 * Whether it is certified to hold entries.
 */
server: boolean, };

/**
 * The hash of a mesh's genesis.
 */
export type MeshId = string;

export type NetworkSize = {
/**
 * People and organisations.
 */
operators: number,
/**
 * Their devices and servers.
 */
agents: number, servers: number,
/**
 * An estimate of the agents that are online, this one included.
 */
online: number,
/**
 * Servers in this node's DHT routing table. A browser has none.
 */
routes: number, };

/**
 * The hash of an operator's identity document.
 */
export type OperatorId = string;

export type Page = { results: Array<Entry>,
/**
 * True if part of the mesh could not be asked.
 */
partial: boolean,
/**
 * Present if there are more results.
 */
cursor?: string, };

/**
 * A connected member.
 */
export type Peer = { peerId: string, agentId: AgentId, operatorId: OperatorId, label: Label,
/**
 * Whether it accepts connections, and is certified to.
 */
server: boolean,
/**
 * Whether it is reached through a relay.
 */
relayed: boolean, addresses: Array<Address>,
/**
 * The round trip of the last ping.
 */
latencyMs: number | null, };

export type Provisioned = {
/**
 * It has the new server's key: keep it secret, and use it for one server.
 */
ticket: string, };

export type Query = {
/**
 * Words or a question. With none, the newest entries are listed.
 */
query?: string,
/**
 * Includes the domains below it.
 */
domain?: string,
/**
 * An entry must have all of them.
 */
tags?: Array<string>, minConfidence?: number,
/**
 * From 1 to 100; 20 by default.
 */
limit?: number,
/**
 * For searching as someone types: a last word that no entry has stands for the words that it begins.
 */
typing?: boolean,
/**
 * From the page before, with the same query.
 */
cursor?: string, };

export type Rejection = {
/**
 * The entry's place among those given, from 0.
 */
index: number, code: ErrorCode, message: string, };

export type Request = { "configure": { label?: Label, bootstrap?: Array<Address>, keyFile?: Array<number>, } } | { "init": { preset?: string, set?: Array<string>, } } | { "invite": InviteOptions } | { "awaitRedemption": { ticket: string, } } | { "join": { ticket: string, } } | { "status": Record<symbol, never> } | { "peers": Record<symbol, never> } | { "network": Record<symbol, never> } | { "doctor": DoctorOptions } | { "members": Record<symbol, never> } | { "exportKey": { passphrase: string, } } | { "importKey": { backup: string, passphrase: string, } } | { "domains": Record<symbol, never> } | { "follow": { domain?: Domain, } } | { "unfollow": { domain?: Domain, } } | { "provision": { label?: Label, } } | { "flush": { timeoutMs?: number, } } | { "contribute": Draft } | { "query": Query } | { "get": { id: string, } } | { "publish": { id: string, } } | { "retract": { id: string, reason?: string, } } | { "import": { entries: unknown[], } } | { "export": { from?: EntryId, } } | { "subscribe": Record<symbol, never> };

/**
 * Each has the name of the request that it answers.
 */
export type Response = { "configure": null } | { "init": Status } | { "invite": Invite } | { "awaitRedemption": null } | { "join": Status } | { "status": Status } | { "peers": Array<Peer> } | { "network": NetworkSize } | { "doctor": Diagnosis } | { "members": Array<Member> } | { "exportKey": string } | { "importKey": Status } | { "domains": Array<DomainCount> } | { "follow": Following } | { "unfollow": null } | { "provision": Provisioned } | { "flush": null } | { "contribute": Contribution } | { "query": Page } | { "get": Entry | null } | { "publish": Contribution } | { "retract": Contribution } | { "import": ImportReport } | { "export": ExportPage } | { "subscribe": null };

export type Status = {
/**
 * `null` while the node is a private memory.
 */
meshId: MeshId | null, peerId: string, agentId: AgentId, operatorId: OperatorId, label: Label,
/**
 * Where this node accepts connections. A client has none.
 */
addresses: Array<Address>,
/**
 * Whether it carries circuits between other members.
 */
relay: boolean,
/**
 * How many members it is connected to.
 */
peers: number,
/**
 * How many entries wait for a holder.
 */
outbox: number,
/**
 * How many copies of other people's entries it keeps for searching offline.
 */
cached: number,
/**
 * Why it has no server, or why entries wait.
 */
problem: Failure | null, };

/**
 * Milliseconds since the Unix epoch.
 */
export type Timestamp = number;

/**
 * In order of reach.
 */
export type Visibility = "private" | "unlisted" | "public";
