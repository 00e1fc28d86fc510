interface DotProps {
  x: number
  y: number
  /** Its class. */
  kind: string
  square: boolean
  label: string
  note: string
}

/** A node or a member, in a picture. */
export function Dot({ x, y, kind, square, label, note }: DotProps) {
  const letters = [...label]
  return (
    <g class={kind} transform={`translate(${x} ${y})`}>
      {square ? <rect x={-13} y={-13} width={26} height={26} rx={7} /> : <circle r={14} />}
      <text y={31}>{letters.length > 14 ? `${letters.slice(0, 13).join('')}…` : label}</text>
      <text class="note" y={45}>
        {note}
      </text>
    </g>
  )
}
