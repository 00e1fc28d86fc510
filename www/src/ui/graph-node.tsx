// A peer or a member in an SVG graph: a circle or a square, with a label below it.

interface GraphNodeProps {
  x: number
  y: number
  /** The CSS class. */
  kind: string
  square: boolean
  label: string
  /** A second line, below the label. */
  note: string
}

export function GraphNode({ x, y, kind, square, label, note }: GraphNodeProps) {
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
