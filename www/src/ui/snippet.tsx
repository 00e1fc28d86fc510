// Text for the user to paste somewhere else, with a button that copies it.

import { useRef } from 'preact/hooks'
import { useSession } from './session.js'

/** `name` says what the text is, for the button's label. */
export function Snippet({ name, text }: { name: string; text: string }) {
  const { announce } = useSession()
  const code = useRef<HTMLElement>(null)
  const copy = async () => {
    if (code.current) getSelection()?.selectAllChildren(code.current)
    const copied = await copyToClipboard(text)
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

async function copyToClipboard(text: string): Promise<boolean> {
  // Over plain HTTP there is no Clipboard API. The older command copies what is selected.
  if (!navigator.clipboard) return document.execCommand('copy')
  try {
    await navigator.clipboard.writeText(text)
    return true
  } catch {
    return false
  }
}
