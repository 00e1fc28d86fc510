// The example at the foot of each command's help.

import type { Command } from 'commander'

/** The arguments in each command's example, by the command's name. A group shows those of its subcommands. */
const ARGUMENTS: Record<string, string> = {
  setup: '--label Ada',
  init: '--label Ada --set max_depth=2',
  invite: '--ttl 12h --wait',
  join: "'THE INVITATION' --label Bob",
  provision: '--name frankfurt',
  doctor: 'mesh.example:9090',
  edge: '--out relay',
  endorse: '--operator DANS_KEY > endorsement.txt',
  enroll: '--endorsements a.txt,b.txt,c.txt',
  members: '--all',
  revoke: "3fa9c1d2 --keep --reason 'Left the team'",
  'policy set': 'max_agents=8 --dry-run',
  'federation add': 'https://other.example --trust limited',
  'federation remove': 'https://other.example',
  'key recover': 'recovery.key --since now --lost-device 3fa9c1d2',
  'key move-recovery': '/media/stick/recovery.key',
  'key resolve': '3fa9c1d2 --quorum 2',
  'key attest': '3fa9c1d2 --ttl 30d',
  'key publish': 'https://mesh.example',
  'key export': 'backup.json',
  'key import': 'backup.json',
  contribute: "--domain git 'Use --force-with-lease, never --force.'",
  query: "--domain git 'how do I force push safely?'",
  follow: 'git',
  get: '7be04a55',
  publish: '7be04a55',
  retract: "7be04a55 --reason 'No longer true'",
  import: 'notes/ --domain ops --dry-run',
  export: '--out lessons.jsonl',
  vote: "7be04a55 up --reason 'It worked here too'",
  provenance: '7be04a55',
  tasks: '--type verify --claim',
  reflect: 'snapshot.json',
  rate: '3fa9c1d2 up',
  quarantine: "3fa9c1d2 --reason 'Floods the mesh'",
  reinstate: '3fa9c1d2',
  'room create': "releases --name 'Release planning'",
  'room send': 'general The build is green',
  'room retract': 'general 5c1d9e07',
  'room history': 'general --limit 20',
  'room tail': 'general',
  'room leave': 'general',
  dm: 'Bob Can you look at the deploy?',
  agents: '--capability word-count',
  call: `Ada word-count '{"text": "one two"}'`,
  ask: "--timeout 10s 'Which port does staging use?'",
  put: 'model.bin --min-pinners 2',
  cat: 'bafkreigh2akiscaildc > copy.bin',
  unpin: 'bafkreigh2akiscaildc',
  offer: '--storage 500MB --mirror general',
  dashboard: '--port 9091',
  worker: '--out public',
  install: 'claude-code --dry-run',
  config: '--tools all',
  serve: '--port 9090 --relay',
  completions: 'zsh > ~/.nocturne-mesh.zsh',
}

const FIRST_STEPS = ['join', 'contribute', 'query', 'install']

export function addExamples(program: Command): void {
  const show = (command: Command, names: string[]) => {
    const lines = names.map((name) => `  ${program.name()} ${name} ${ARGUMENTS[name] ?? ''}`.trimEnd())
    command.addHelpText('after', `\nExamples:\n${lines.join('\n')}`)
  }
  show(program, FIRST_STEPS)
  for (const command of program.commands) {
    const named = (subcommand: Command) => `${command.name()} ${subcommand.name()}`
    show(command, command.commands.length > 0 ? command.commands.map(named) : [command.name()])
    for (const subcommand of command.commands) show(subcommand, [named(subcommand)])
  }
}
