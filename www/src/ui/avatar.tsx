/**
 * Shows a name's first letter in a circle. The colour comes from the operator's id, so two members who chose one name
 * still look different.
 */
export function Avatar({ label, operatorId }: { label: string; operatorId: string }) {
  return (
    <span class="avatar" aria-hidden="true" style={{ '--hue': Number.parseInt(operatorId.slice(0, 4), 16) % 360 }}>
      {[...label][0]?.toUpperCase()}
    </span>
  )
}
