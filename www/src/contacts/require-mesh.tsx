// Guards the views that need a mesh and the names of its agents.

import type { ComponentChildren } from 'preact'
import { Heading } from '../ui/layout.js'
import { Failure, Loading, NoMeshNotice } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { DirectoryContext, useLoadedDirectory } from './directory.js'

interface Props {
  title: string
  /** Says what the view is for, below its title. */
  purpose: string
  children: ComponentChildren
}

/** Shows a view that has other agents in it, once there is a mesh and their names are known. */
export function RequireMesh({ title, purpose, children }: Props) {
  const { status } = useSession()
  if (status.meshId) return <WithDirectory>{children}</WithDirectory>
  return (
    <>
      <Heading title={title}>{purpose}</Heading>
      <NoMeshNotice>there is nobody to talk to</NoMeshNotice>
    </>
  )
}

function WithDirectory({ children }: Pick<Props, 'children'>) {
  const { value, error } = useLoadedDirectory()
  if (value) return <DirectoryContext.Provider value={value}>{children}</DirectoryContext.Provider>
  return error ? <Failure error={error} /> : <Loading>Reading the list of members…</Loading>
}
