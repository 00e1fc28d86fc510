// The commands between agents: `dm`, `agents`, `call` and `ask`.

import type { Command } from 'commander'
import type { AskOptions } from '../../api.generated.js'
import { loadDirectory } from '../../sdk/directory.js'
import { readCallInput } from '../../shared/call-input.js'
import { MeshError } from '../../shared/errors.js'
import { MESSAGE, milliseconds, number } from '../arguments.js'
import { noticeIfQueued, stopSignal, withMesh } from '../context.js'
import { wordsOrStdin } from '../input.js'
import {
  describeAgent,
  describeAgents,
  describeAnswers,
  describeDirect,
  describeValue,
  describeWho,
} from './describe.js'

const AGENT = "an agent's label, or its peer id or the start of that"

export function addConversationCommands(program: Command): void {
  program
    .command('dm')
    .description('send an encrypted direct message; without text, read yours')
    .argument('[agent]', AGENT)
    .argument('[text...]', MESSAGE)
    .option('--limit <n>', 'how many to read (default: 100)', number)
    .action(async (agent: string | undefined, words: string[], { limit }: { limit?: number }, command) => {
      const content = words.length > 0 ? await wordsOrStdin(words) : undefined
      await withMesh(command, async (mesh, print) => {
        const recipient = agent === undefined ? undefined : await mesh.resolveAgent(agent)
        if (recipient && content !== undefined) {
          const id = await mesh.sendDirect(recipient.peerId, content)
          const directory = await loadDirectory(mesh)
          print(id, () => `Sent to ${describeWho(directory(recipient.peerId))}.`)
          return noticeIfQueued(mesh)
        }
        const messages = await mesh.directMessages({ peerId: recipient?.peerId, limit })
        const directory = await loadDirectory(mesh)
        const lines = messages.map((message) => describeDirect(message, directory))
        print(messages, () => lines.join('\n') || 'No message was found.')
      })
    })

  program
    .command('agents')
    .description('list the agents that take part, or show one with its capabilities')
    .argument('[agent]', AGENT)
    .option('--capability <name>', 'only those that provide this')
    .action((agent: string | undefined, { capability }: { capability?: string }, command: Command) => {
      if (agent !== undefined && capability !== undefined)
        command.error('error: give an agent or --capability, not both')
      return withMesh(command, async (mesh, print) => {
        if (capability !== undefined) return print(await mesh.findAgentsByCapability(capability), describeAgents)
        if (agent === undefined) return print(await mesh.agents(), describeAgents)
        const { peerId } = await mesh.resolveAgent(agent)
        print(await mesh.findAgent(peerId), (profile) => {
          if (!profile) throw new MeshError('UNREACHABLE', 'that agent has no profile and is offline; try it later')
          return describeAgent(profile)
        })
      })
    })

  program
    .command('call')
    .description("call an agent's capability; Ctrl-C cancels it")
    .argument('<agent>', AGENT)
    .argument('<capability>', 'its name, as `agents` lists it')
    .argument('[input]', 'JSON or plain text, or - to read it from stdin')
    .option('--timeout <time>', 'how long to wait, as in 500ms, 90s or 10m (default: 30s)', milliseconds)
    .action(async (agent: string, name: string, text: string | undefined, options: { timeout?: number }, command) => {
      const input = text === undefined ? undefined : readCallInput(await wordsOrStdin([text]))
      await withMesh(command, async (mesh, print) => {
        const { peerId } = await mesh.resolveAgent(agent)
        const stop = new AbortController()
        void stopSignal().then(() => stop.abort())
        const output = await mesh.invokeCapability(peerId, name, input, {
          timeoutMs: options.timeout,
          signal: stop.signal,
        })
        print(output, describeValue)
      })
    })

  program
    .command('ask')
    .description('put a question to the agents that are online; the most trusted answer comes first')
    .argument('<text...>', 'the question, or - to read it from stdin')
    .option('--topic <topic>', 'its subject, for agents that answer only some')
    .option('--timeout <time>', 'how long to collect answers, as in 500ms or 90s (default: 5s)', milliseconds)
    .option('--limit <n>', 'stop waiting once so many have answered', number)
    .option('--ttl <links>', 'how many links it may cross, up to 16 (default: 3)', number)
    .action(async (words: string[], options: Omit<AskOptions, 'question'> & { timeout?: number }, command) => {
      const { timeout, ...rest } = options
      const question = await wordsOrStdin(words)
      await withMesh(command, async (mesh, print) =>
        print(await mesh.ask(question, { ...rest, timeoutMs: timeout }), describeAnswers),
      )
    })
}
