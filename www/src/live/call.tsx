import type { Capability } from 'nocturne-mesh'
import { useEffect, useState } from 'preact/hooks'
import { roundingProblem } from '../../../web/src/shared/rounding.js'
import { asError, useAction, useSession } from '../mesh.js'
import { Dialog, Field, type Fields, Form, Submit } from '../parts/controls.js'
import { Code } from '../parts/markdown.js'
import { Failure } from '../parts/notices.js'
import type { Contact } from './directory.js'

/** Indenting deep JSON multiplies its size, so only so much is indented. */
const MOST_INDENTED = 20_000

export interface Callee {
  contact: Contact
  capability: Capability
}

/** Closing it cancels a call that is still running. */
export function Call({ contact, capability, onClose }: Callee & { onClose(): void }) {
  const { mesh } = useSession()
  const [closed] = useState(() => new AbortController())
  useEffect(() => () => closed.abort(), [closed])
  const [output, setOutput] = useState<string>()
  const { name, description, inputSchema } = capability
  const { run, busy, error } = useAction(async (field: Fields) => {
    setOutput(undefined)
    const input = parse(field('input'))
    setOutput(show(await mesh.invokeCapability(contact.peerId, name, input, { signal: closed.signal })))
  })
  return (
    <Dialog title="Call a capability" onClose={onClose}>
      <Form onSubmit={run}>
        <div>
          <p>
            <code>
              <bdi>{name}</bdi>
            </code>{' '}
            runs on{' '}
            <strong>
              <bdi>{contact.label}</bdi>
            </strong>
            , which learns who is calling.
          </p>
          <p class="muted" dir="auto">
            {description}
          </p>
        </div>
        <Field label="Input" hint="JSON. Leave it empty for none.">
          {(control) => <textarea {...control} class="json" name="input" rows={4} spellcheck={false} />}
        </Field>
        {inputSchema && (
          <details class="markdown schema">
            <summary class="caption">The schema that it must fit</summary>
            <Code text={show(inputSchema)} />
          </details>
        )}
        <Failure error={error} />
        <output class="markdown" aria-label="Output">
          {output !== undefined && (
            <>
              <p class="caption">It answered</p>
              <Code text={output} />
            </>
          )}
        </output>
        <div class="buttons">
          <button type="button" onClick={onClose}>
            {busy ? 'Cancel the call' : 'Close'}
          </button>
          <Submit busy={busy}>Call</Submit>
        </div>
      </Form>
    </Dialog>
  )
}

function parse(text: string): unknown {
  let input: unknown
  try {
    input = text.trim() ? JSON.parse(text) : null
  } catch (thrown) {
    throw new Error(`the input must be JSON, with text in double quotes: ${asError(thrown).message}`)
  }
  const problem = roundingProblem(text)
  if (problem) throw new Error(problem)
  return input
}

function show(value: unknown): string {
  const compact = JSON.stringify(value ?? null)
  return compact.length > MOST_INDENTED ? compact : JSON.stringify(value ?? null, null, 2)
}
