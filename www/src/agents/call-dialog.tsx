// Calls another agent's capability with JSON that the user types.

import type { Capability } from 'nocturne-mesh'
import { useEffect, useState } from 'preact/hooks'
import { roundingProblem } from '../../../web/src/shared/rounding.js'
import type { Contact } from '../contacts/directory.js'
import { Dialog } from '../ui/dialog.js'
import { Field, type Fields, Form, Submit } from '../ui/form.js'
import { asError, useAction } from '../ui/hooks.js'
import { Code } from '../ui/markdown.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'

/** Longer JSON is shown without indentation, which multiplies the size of deep values. */
const MAX_INDENTED_LENGTH = 20_000

export interface Callee {
  contact: Contact
  capability: Capability
}

/** Closing the dialog cancels a call that is still running. */
export function CallDialog({ contact, capability, onClose }: Callee & { onClose(): void }) {
  const { mesh } = useSession()
  const [controller] = useState(() => new AbortController())
  useEffect(() => () => controller.abort(), [controller])
  const [output, setOutput] = useState<string>()
  const { name, description, inputSchema } = capability
  const { run, busy, error } = useAction(async (field: Fields) => {
    setOutput(undefined)
    const input = parseInput(field('input'))
    setOutput(formatJson(await mesh.invokeCapability(contact.peerId, name, input, { signal: controller.signal })))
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
            <Code text={formatJson(inputSchema)} />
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

function parseInput(text: string): unknown {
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

function formatJson(value: unknown): string {
  const compact = JSON.stringify(value ?? null)
  return compact.length > MAX_INDENTED_LENGTH ? compact : JSON.stringify(value ?? null, null, 2)
}
