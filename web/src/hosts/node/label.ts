// The name that a new identity gets when its user gives none. It is signed into the mesh, so it never names the machine.

import { userInfo } from 'node:os'

/** Returns the login of the user who runs this process. */
export function defaultLabel(): string {
  try {
    return userInfo().username
  } catch {
    // A container's user may have no name.
    return 'agent'
  }
}
