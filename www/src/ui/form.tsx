// Forms, their fields and their buttons.

import { MeshError } from 'nocturne-mesh'
import type { ComponentChildren } from 'preact'
import { useId } from 'preact/hooks'

/** Returns the text of the form's field with that name. */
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

/** Labels a control. The child is a function, which gets the attributes that tie the control to its label and hint. */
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

/** A busy button is not `disabled`, since that would take the keyboard's focus from it. */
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
