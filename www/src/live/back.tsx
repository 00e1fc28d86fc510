import { Icon } from '../parts/icon.js'

export function Back({ to, label }: { to: string; label: string }) {
  return (
    <a class="button back" href={to} aria-label={label} title={label}>
      <Icon name="back" />
    </a>
  )
}
