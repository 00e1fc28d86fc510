// A page that is a member of the mesh: it chats in the room `general`, and provides a capability while it is open.
// `nocturne-mesh worker --out examples/browser-agent` writes the file that it imports.

import { Mesh } from '/nocturne-mesh.js'

const [status, join, messages, say] = ['status', 'join', 'messages', 'say'].map((id) => document.getElementById(id))

function report(error) {
  status.textContent = error.message
}

function onSubmit(form, work) {
  form.hidden = false
  form.onsubmit = (event) => {
    event.preventDefault()
    work(form.elements).catch(report)
  }
}

async function takePart(mesh) {
  const room = await mesh.joinRoom('general')
  const shown = new Set()
  const show = ({ id, sender, payload }) => {
    if (shown.has(id)) return
    shown.add(id)
    const name = room.members.find(({ peerId }) => peerId === sender)?.name ?? sender
    // As text and never as HTML, since others have written it.
    messages.appendChild(document.createElement('li')).textContent = `${name}: ${payload.content}`
  }
  for (const message of await room.getHistory({ limit: 20 })) show(message)
  room.on('message', show)

  const { peerId } = await mesh.status()
  onSubmit(say, async ({ text }) => {
    const content = text.value
    say.reset()
    // A sender gets no echo of its own message.
    show({ id: await room.send(content), sender: peerId, payload: { content } })
  })

  await mesh.registerCapability({
    name: 'page-title',
    description: 'Gives the title of this tab.',
    handler: () => document.title,
  })
  status.textContent = 'In the room general, and providing page-title.'
}

async function start() {
  const mesh = await Mesh.open({ label: 'Browser agent' })
  if ((await mesh.status()).meshId) return takePart(mesh)
  status.textContent = 'Paste an invitation from `nocturned invite`.'
  onSubmit(join, async ({ ticket }) => {
    await mesh.join(ticket.value)
    join.hidden = true
    await takePart(mesh)
  })
}

start().catch(report)
