import { Mesh } from 'nocturne-mesh'
import { render } from 'preact'
import { App } from './app.js'
import { revealHiddenCharacters } from './reveal.js'
import { takeTicket } from './ticket.js'

takeTicket()
revealHiddenCharacters()
const opening = Mesh.open({ worker: new URL('service-worker.js', location.href), scope: './' })
render(<App opening={opening} />, document.getElementById('app') ?? document.body)
