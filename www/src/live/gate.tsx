import type { ComponentChildren } from 'preact'
import { useSession } from '../mesh.js'
import { Failure, Heading, Loading, NoMesh, Notice } from '../parts/notices.js'
import { DirectoryContext, useLoadedDirectory } from './directory.js'

interface Props {
  title: string
  /** What the view is for. */
  purpose: string
  children: ComponentChildren
}

/** Shows a view that has other agents in it, once there is a mesh and their names are known. */
export function InMesh({ title, purpose, children }: Props) {
  const { status } = useSession()
  if (status.meshId) return <Named>{children}</Named>
  return (
    <>
      <Heading title={title}>{purpose}</Heading>
      <NoMesh>there is nobody to talk to</NoMesh>
    </>
  )
}

function Named({ children }: Pick<Props, 'children'>) {
  const { value, error } = useLoadedDirectory()
  if (value) return <DirectoryContext.Provider value={value}>{children}</DirectoryContext.Provider>
  return error ? <Failure error={error} /> : <Loading>Reading the list of members…</Loading>
}

/** Says, while no server is in reach, what that means here. */
export function Offline({ children }: Pick<Props, 'children'>) {
  const { status } = useSession()
  if (status.peers > 0) return null
  return (
    <Notice tone="warning" action={<a href="#/network">Details</a>}>
      You are offline. {children}
    </Notice>
  )
}

export function Retry({ onClick }: { onClick(): void }) {
  return (
    <button type="button" onClick={onClick}>
      Try again
    </button>
  )
}
