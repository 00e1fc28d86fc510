// The pages of the dashboard, in the order of the navigation.

import type { FunctionComponent } from 'preact'
import { AgentsView } from '../agents/view.js'
import { ConnectView } from '../connect/view.js'
import { IdentityView } from '../identity/view.js'
import { KnowledgeView } from '../knowledge/view.js'
import { MembersView } from '../members/view.js'
import { MessagesView } from '../messages/view.js'
import { NetworkView } from '../network/view.js'
import { ReputationView } from '../reputation/view.js'
import { RoomsView } from '../rooms/view.js'
import { TasksView } from '../tasks/view.js'
import type { IconName } from '../ui/icon.js'

interface Page {
  path: string
  name: string
  icon: IconName
  /** `segments` are the parts of the address that onHashChange the page's path. */
  View: FunctionComponent<{ segments: string[] }>
}

/** It is also shown for an address that no page has. */
export const HOME_PAGE: Page = { path: '#/', name: 'Knowledge', icon: 'book', View: KnowledgeView }

export const PAGES: Page[] = [
  HOME_PAGE,
  { path: '#/rooms', name: 'Rooms', icon: 'hash', View: RoomsView },
  { path: '#/messages', name: 'Messages', icon: 'mail', View: MessagesView },
  { path: '#/agents', name: 'Agents', icon: 'robot', View: AgentsView },
  { path: '#/tasks', name: 'Tasks', icon: 'tasks', View: TasksView },
  { path: '#/reputation', name: 'Reputation', icon: 'shield', View: ReputationView },
  { path: '#/network', name: 'Network', icon: 'network', View: NetworkView },
  { path: '#/members', name: 'Members', icon: 'people', View: MembersView },
  { path: '#/connect', name: 'Connect an agent', icon: 'terminal', View: ConnectView },
  { path: '#/identity', name: 'Identity', icon: 'key', View: IdentityView },
]
