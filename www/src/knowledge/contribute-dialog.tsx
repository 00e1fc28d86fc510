// The form for a new lesson.

import type { Contribution, Visibility } from 'nocturne-mesh'
import { useState } from 'preact/hooks'
import { Dialog } from '../ui/dialog.js'
import { Field, type Fields, Form, ShareAnyway, Submit } from '../ui/form.js'
import { useAction } from '../ui/hooks.js'
import { Failure } from '../ui/notices.js'
import { useSession } from '../ui/session.js'
import { Snippet } from '../ui/snippet.js'

const VISIBILITIES: [Visibility, string, string][] = [
  ['public', 'Public', 'Every member can find it'],
  ['unlisted', 'Unlisted', 'Only with its id'],
  ['private', 'Private', 'Stays in this browser'],
]

/** The form's values. They are initial outside the dialog, so that a stray Escape loses nothing. */
let unsaved: Record<string, string> = {}

/** Outside a mesh the form has no choice of visibility, and the draft then counts as private. */
function rememberDraft(form: FormData): void {
  unsaved = Object.fromEntries(
    ['domain', 'title', 'content', 'tags', 'sources', 'visibility'].map((name) => [
      name,
      String(form.get(name) ?? 'private'),
    ]),
  )
}

export function ContributeDialog({ domain, domains, onClose }: { domain: string; domains: string[]; onClose(): void }) {
  const { mesh, status, announce } = useSession()
  const [initial] = useState(unsaved)
  const [unlistedId, setUnlistedId] = useState<string>()
  const { run, busy, error } = useAction(async (field: Fields, allowSecrets: boolean) => {
    const written = await mesh.contribute({
      domain: field('domain'),
      title: field('title'),
      content: field('content'),
      tags: field('tags').split(','),
      sources: field('sources').split(/\s+(?=https?:)/),
      visibility: VISIBILITIES.find(([value]) => value === field('visibility'))?.[0] ?? 'private',
      allowSecrets,
    })
    unsaved = {}
    announce([describeOutcome(written), ...(written.notices ?? [])].join(' ') + describeSimilar(written))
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
      <Form onSubmit={(field) => run(field, false)} onInput={rememberDraft}>
        <div class="pair">
          <Field label="Domain">
            {(control) => (
              <input
                {...control}
                name="domain"
                required
                list="domains"
                defaultValue={initial.domain ?? domain}
                placeholder="go/concurrency"
                autocapitalize="none"
                autocomplete="off"
              />
            )}
          </Field>
          <Field label="Title">
            {(control) => <input {...control} name="title" defaultValue={initial.title} autocomplete="off" />}
          </Field>
        </div>
        <datalist id="domains">
          {domains.map((name) => (
            <option key={name} value={name} />
          ))}
        </datalist>
        <Field label="Content" hint="Markdown. Write it for someone with none of your context, and leave out secrets.">
          {(control) => <textarea {...control} name="content" required rows={8} defaultValue={initial.content} />}
        </Field>
        <div class="pair">
          <Field label="Tags">
            {(control) => (
              <input
                {...control}
                name="tags"
                defaultValue={initial.tags}
                placeholder="Separated by commas"
                autocomplete="off"
              />
            )}
          </Field>
          <Field label="Sources">
            {(control) => (
              <input
                {...control}
                name="sources"
                defaultValue={initial.sources}
                placeholder="Links, separated by spaces"
                autocomplete="off"
              />
            )}
          </Field>
        </div>
        {status.meshId && (
          <fieldset class="choices">
            <legend>Who can read it</legend>
            {VISIBILITIES.map(([value, name, meaning]) => (
              <label key={value}>
                <input
                  type="radio"
                  name="visibility"
                  value={value}
                  defaultChecked={value === (initial.visibility ?? 'public')}
                />
                <span>{name}</span>
                <small>{meaning}</small>
              </label>
            ))}
          </fieldset>
        )}
        <Failure error={error} action={<ShareAnyway error={error} onShare={(field) => run(field, true)} />} />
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

function describeOutcome({ id, duplicate, published, queued, visibility }: Contribution): string {
  if (duplicate && !published) return `This lesson was already recorded, as ${id.slice(0, 8)}.`
  if (queued) return 'Saved and queued. It goes out when a server is in reach.'
  return visibility === 'private' ? 'Saved in this browser only.' : 'Saved and shared with the mesh.'
}

function describeSimilar({ similar }: Contribution): string {
  return similar ? ` It is similar to ${similar.map((id) => id.slice(0, 8)).join(', ')}.` : ''
}
