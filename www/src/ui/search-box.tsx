// A text box for searching.

import { useEffect, useRef } from 'preact/hooks'
import { Icon } from './icon.js'

interface Props {
  label: string
  placeholder: string
  value: string
  onInput(text: string): void
}

/** The `/` key moves the focus to it. */
export function SearchBox({ label, placeholder, value, onInput }: Props) {
  const box = useRef<HTMLInputElement>(null)
  useEffect(() => {
    const onKey = (event: KeyboardEvent) => {
      const isTyping = event.target instanceof Element && event.target.closest('input, textarea, dialog')
      if (event.key !== '/' || isTyping || event.ctrlKey || event.metaKey) return
      event.preventDefault()
      box.current?.focus()
    }
    addEventListener('keydown', onKey)
    return () => removeEventListener('keydown', onKey)
  }, [])
  return (
    <search class="search">
      <Icon name="search" />
      <input
        ref={box}
        type="search"
        aria-label={label}
        placeholder={placeholder}
        autocomplete="off"
        spellcheck={false}
        value={value}
        onInput={(event) => onInput(event.currentTarget.value)}
      />
      <kbd title="Press / to search">/</kbd>
    </search>
  )
}
