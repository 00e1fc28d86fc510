// The icons, as SVG paths on a grid of 24 by 24.

const PATHS = {
  book: 'M5 19V6a2 2 0 0 1 2-2h12v13H7a2 2 0 0 0 0 4h12M9 8h6',
  network:
    'M12 3a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5M5 15.5a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5M19 15.5a2.5 2.5 0 1 0 0 5 2.5 2.5 0 0 0 0-5M10.7 8l-4.4 7.5M13.3 8l4.4 7.5M8 18h8',
  people:
    'M9.5 4.5a3.5 3.5 0 1 0 0 7 3.5 3.5 0 0 0 0-7M3 20c0-7 13-7 13 0M16.5 5c3 1 3 5 0 6M18.5 15c1.5 1 2.5 2.5 2.5 5',
  terminal: 'M5 4.5h14a2 2 0 0 1 2 2v11a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2v-11a2 2 0 0 1 2-2M7.5 9.5l3 2.5-3 2.5M13 15h3.5',
  key: 'M8 11.5a4.5 4.5 0 1 0 0 9 4.5 4.5 0 0 0 0-9M11.2 12.8 20 4M17 7l3 3M14 10l2 2',
  tasks: 'M4 6.5l2 2 3.5-4M4 16.5l2 2 3.5-4M13 7h7M13 17h7',
  shield: 'M12 3l7.5 3v6c0 4.5-3.5 7.5-7.5 9-4-1.5-7.5-4.5-7.5-9V6zM9 12l2.2 2.2L15 10',
  search: 'M10.5 4a6.5 6.5 0 1 0 0 13 6.5 6.5 0 0 0 0-13M15.3 15.3 20 20',
  plus: 'M12 5v14M5 12h14',
  hash: 'M10 4 8 20M16 4l-2 16M4.5 9H20M4 15h15.5',
  mail: 'M5 5.5h14a2 2 0 0 1 2 2v9a2 2 0 0 1-2 2H5a2 2 0 0 1-2-2v-9a2 2 0 0 1 2-2M4 7.5l8 6 8-6',
  robot: 'M7 8h10a3 3 0 0 1 3 3v5a3 3 0 0 1-3 3H7a3 3 0 0 1-3-3v-5a3 3 0 0 1 3-3M12 8V4.5h2M9 12.5v2M15 12.5v2',
  more: 'M4 7h16M4 12h16M4 17h16',
  back: 'M14.5 5.5 8 12l6.5 6.5',
  reply: 'M9 6 4 11l5 5M4 11h10a6 6 0 0 1 6 6v1',
  bin: 'M4.5 7h15M9.5 7V4.5h5V7M6.5 7l1 13h9l1-13M10.5 11v5M13.5 11v5',
  link: 'M9 6H6v12h12v-3M13 5h6v6M19 5l-8 8',
}

export type IconName = keyof typeof PATHS

export function Icon({ name }: { name: IconName }) {
  return (
    <svg class="icon" viewBox="0 0 24 24" aria-hidden="true">
      <path d={PATHS[name]} />
    </svg>
  )
}
