// A card that shows one number.

/** It belongs inside a `<dl class="figures">`. */
export function Figure({ name, value, note }: { name: string; value: string; note: string }) {
  return (
    <div class="card">
      <dt class="caption">{name}</dt>
      <dd>
        <strong>{value}</strong> <small>{note}</small>
      </dd>
    </div>
  )
}
