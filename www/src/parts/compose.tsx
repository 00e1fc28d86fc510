import type { Contribution, Visibility } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { useAction, useSession } from '../mesh.js'
import { Dialog, Field, type Fields, Form, Snippet, Submit } from './controls.js'
import { Failure } from './notices.js'

const VISIBILITIES: [Visibility, string, string][] = [
  ['public', 'Public', 'Every member can find it'],
  ['unlisted', 'Unlisted', 'Only with its id'],
  ['private', 'Private', 'Stays in this browser'],
]

/** What was typed outlives the dialog, so that a stray Escape loses nothing. */
let unsaved = ''

export function Compose({ domain, domains, onClose }: { domain: string; domains: string[]; onClose(): void }) {
  const { mesh, status, announce } = useSession()
  const [unlistedId, setUnlistedId] = useState<string>()
  const { run, busy, error } = useAction(async (field: Fields) => {
    const written = await mesh.contribute({
      domain: field('domain'),
      title: field('title'),
      content: field('content'),
      tags: field('tags').split(','),
      sources: field('sources').split(/\s+(?=https?:)/),
      visibility: VISIBILITIES.find(([value]) => value === field('visibility'))?.[0] ?? 'private',
    })
    unsaved = ''
    announce(outcome(written))
    if (written.visibility === 'unlisted') setUnlistedId(written.id)
    else onClose()
  })

  if (unlistedId) {
    return (
      <Dialog key="saved" title="Keep this id" onClose={onClose}>
        <Form onSubmit={onClose}>
          <p>No search lists an unlisted lesson. A member who pastes its id into the search box can read it.</p>
          <Snippet name="the id" text={unlistedId} />
          <div class="buttons">
            <Submit busy={false}>Done</Submit>
          </div>
        </Form>
      </Dialog>
    )
  }
  return (
    <Dialog title="Contribute a lesson" onClose={onClose}>
      <Form onSubmit={run}>
        <div class="pair">
          <Field label="Domain">
            {(control) => (
              <input
                {...control}
                name="domain"
                required
                list="domains"
                defaultValue={domain}
                placeholder="go/concurrency"
                autocapitalize="none"
                autocomplete="off"
              />
            )}
          </Field>
          <Field label="Title">{(control) => <input {...control} name="title" autocomplete="off" />}</Field>
        </div>
        <datalist id="domains">
          {domains.map((name) => (
            <option key={name} value={name} />
          ))}
        </datalist>
        <Field label="Content" hint="Markdown. Write it for someone with none of your context, and leave out secrets.">
          {(control) => (
            <textarea
              {...control}
              name="content"
              required
              rows={8}
              defaultValue={unsaved}
              onInput={(event) => {
                unsaved = event.currentTarget.value
              }}
            />
          )}
        </Field>
        <div class="pair">
          <Field label="Tags">
            {(control) => <input {...control} name="tags" placeholder="Separated by commas" autocomplete="off" />}
          </Field>
          <Field label="Sources">
            {(control) => (
              <input {...control} name="sources" placeholder="Links, separated by spaces" autocomplete="off" />
            )}
          </Field>
        </div>
        {status.meshId && (
          <fieldset class="choices">
            <legend>Who can read it</legend>
            {VISIBILITIES.map(([value, name, meaning]) => (
              <label key={value}>
                <input type="radio" name="visibility" value={value} defaultChecked={value === 'public'} />
                <span>{name}</span>
                <small>{meaning}</small>
              </label>
            ))}
          </fieldset>
        )}
        <Failure error={error} />
        <div class="buttons">
          <button type="button" onClick={onClose}>
            Cancel
          </button>
          <Submit busy={busy}>Save lesson</Submit>
        </div>
      </Form>
    </Dialog>
  )
}

function outcome({ duplicate, queued, visibility }: Contribution): string {
  if (duplicate) return 'You had already recorded this lesson.'
  if (queued) return 'Saved and queued. It goes out when a server is in reach.'
  return visibility === 'private' ? 'Saved in this browser only.' : 'Saved and shared with the mesh.'
}
