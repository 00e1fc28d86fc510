import { MeshError } from 'nocturne-mesh'
import type { ComponentChildren } from 'preact'
import { useEffect, useId, useRef } from 'preact/hooks'
import { useSession } from '../mesh.js'

/** Open for as long as it is rendered. The browser traps the focus, and gives it back afterwards. */
export function Dialog({ title, onClose, children }: { title: string; onClose(): void; children: ComponentChildren }) {
  const dialog = useRef<HTMLDialogElement>(null)
  const heading = useId()
  useEffect(() => {
    const opener = document.activeElement
    dialog.current?.showModal()
    const giveBack = () => {
      // The dialog may have led to a view that has taken the focus.
      if (opener instanceof HTMLElement && document.activeElement === document.body)
        opener.focus({ preventScroll: true })
    }
    return () => void setTimeout(giveBack)
  }, [])
  return (
    <dialog ref={dialog} aria-labelledby={heading} onClose={onClose}>
      <h2 id={heading}>{title}</h2>
      {children}
    </dialog>
  )
}

export type Fields = (name: string) => string

function fieldsOf(form: FormData): Fields {
  return (name) => String(form.get(name) ?? '')
}

export function Form({
  onSubmit,
  onInput,
  children,
}: {
  onSubmit(field: Fields, form: FormData): void
  onInput?(form: FormData): void
  children: ComponentChildren
}) {
  return (
    <form
      class="stack"
      onInput={(event) => onInput?.(new FormData(event.currentTarget))}
      onSubmit={(event) => {
        event.preventDefault()
        const form = new FormData(event.currentTarget)
        onSubmit(fieldsOf(form), form)
      }}
    >
      {children}
    </form>
  )
}

interface FieldProps {
  label: string
  hint?: string
  children(control: { id: string; 'aria-describedby': string | undefined }): ComponentChildren
}

export function Field({ label, hint, children }: FieldProps) {
  const id = useId()
  return (
    <div class="field">
      <label for={id}>{label}</label>
      {children({ id, 'aria-describedby': hint && `${id}-hint` })}
      {hint && <small id={`${id}-hint`}>{hint}</small>}
    </div>
  )
}

/** It stays focusable while busy, so that a keyboard does not lose its place. */
export function Submit({
  busy,
  tone = 'primary',
  children,
}: {
  busy: boolean
  tone?: string
  children: ComponentChildren
}) {
  return (
    <button type="submit" class={tone} aria-disabled={busy} aria-busy={busy}>
      {children}
    </button>
  )
}

/** Offered once a form's text was refused for a credential. It is no submit button, so that Enter never presses it. */
export function ShareAnyway({ error, onShare }: { error: Error | undefined; onShare(field: Fields): void }) {
  if (!(error instanceof MeshError && error.code === 'SECRET_FOUND')) return null
  return (
    <button type="button" onClick={({ currentTarget: { form } }) => onShare(fieldsOf(new FormData(form ?? undefined)))}>
      Share anyway
    </button>
  )
}

/** Text to paste somewhere else. `name` says what it is. */
export function Snippet({ name, text }: { name: string; text: string }) {
  const { announce } = useSession()
  const code = useRef<HTMLElement>(null)
  const copy = async () => {
    if (code.current) getSelection()?.selectAllChildren(code.current)
    // Over plain HTTP there is only the older way.
    const copied = await (navigator.clipboard?.writeText(text).then(
      () => true,
      () => false,
    ) ?? document.execCommand('copy'))
    announce(copied ? 'Copied.' : 'It is selected: copy it with your keyboard.')
  }
  return (
    <div class="snippet">
      <code ref={code}>{text}</code>
      <button type="button" aria-label={`Copy ${name}`} onClick={copy}>
        Copy
      </button>
    </div>
  )
}

export function download(name: string, text: string): void {
  const href = URL.createObjectURL(new Blob([text], { type: 'application/octet-stream' }))
  Object.assign(document.createElement('a'), { href, download: name }).click()
  setTimeout(() => URL.revokeObjectURL(href), 60_000)
}

/** A backup or a key is far smaller. Anything larger is another file. */
const LARGEST_FILE = 1_000_000

/** Of a file that the user has chosen. Notepad may have saved it as UTF-16. */
export async function textOf(file: unknown): Promise<string> {
  const bytes = new Uint8Array(file instanceof Blob ? await file.slice(0, LARGEST_FILE).arrayBuffer() : [])
  return new TextDecoder(bytes[0] === 0xff ? 'utf-16le' : bytes[0] === 0xfe ? 'utf-16be' : 'utf-8').decode(bytes)
}
