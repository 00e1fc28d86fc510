// The dashboard's entry point. It starts this browser's node, and renders the app.

import { Mesh } from 'nocturne-mesh'
import { render } from 'preact'
import { App } from './app/app.js'
import { revealHiddenCharacters } from './app/hidden-characters.js'
import { takeTicket } from './join/ticket.js'

takeTicket()
revealHiddenCharacters()
const opening = Mesh.open({ worker: new URL('service-worker.js', location.href), scope: './' })
render(<App opening={opening} />, document.getElementById('app') ?? document.body)
