// The commands for entries: `contribute`, `query`, `follow`, `get`, `publish` and `retract`.

import type { Command } from 'commander'
import { type Draft, type Query, RELEVANCE_FLOOR, type Visibility } from '../../api.generated.js'
import { commaSeparated, ENTRY_ID, lifetime, number, repeated } from '../arguments.js'
import { withMesh } from '../context.js'
import { readText, wordsOrStdin } from '../input.js'
import { describeRetraction } from '../live/describe.js'
import { describeContribution, describeEntry, describePage, requireEntry } from './describe.js'

export function addKnowledgeCommands(program: Command): void {
  program.commandsGroup('Knowledge:')

  program
    .command('contribute')
    .description('record a lesson')
    .argument('<text...>', 'the lesson, or - to read it from stdin')
    .option('--domain <domain>', 'its subject, such as git or go/concurrency; only a correction may leave it out')
    .option('--title <title>', 'one line that says what it is')
    .option('--type <type>', 'observation (default), synthesis, correction or prediction')
    .option('--confidence <n>', 'from 0 to 1 (default: 0.5)', number)
    .option('--tag, --tags <a,b>', 'keywords to filter by', commaSeparated)
    .option('--source, --sources <url>', 'what supports it; repeat for more', repeated)
    .option('--ttl <time>', 'how long until it expires, in seconds or as 12h or 7d (default: never)', lifetime)
    .option('--visibility <who>', 'public (default in a mesh), unlisted (by id only) or private')
    .option('--supersedes <id>', 'the entry that this corrects, whose visibility and other fields it inherits')
    .option('--task <id>', 'the task from `tasks --claim` that this is the result of')
    .action(async (words: string[], { task, ...draft }: Omit<Draft, 'content'> & { task?: string }, command) => {
      const content = words.join(' ') === '-' ? await readText('-', 'lesson') : words.join(' ')
      await withMesh(command, async (mesh, print) =>
        print(await mesh.contribute({ ...draft, content, taskId: task }), (answer) =>
          describeContribution('Recorded', answer),
        ),
      )
    })

  program
    .command('query')
    .description('search for lessons')
    .argument(
      '[text...]',
      'a question, an error, or - to read a log from stdin; without any, the newest entries are listed',
    )
    .option('--domain <domain>', 'only this subject and those below it')
    .option('--limit <n>', 'how many results, up to 100 (default: 20)', number)
    .option('--tag, --tags <a,b>', 'only entries with all of these', commaSeparated)
    .option('--min-confidence <n>', 'from 0 to 1', number)
    .option('--min-relevance <n>', `from 0 to 1 (default: 0; agents use ${RELEVANCE_FLOOR})`, number)
    .option('--fold', 'show entries that say nearly the same as one')
    .option('--keyword', 'match words only, and not meaning')
    .option('--federated', 'also ask the federated nodes and directories, which then see the query')
    .option('--cursor <cursor>', 'from the page before')
    .action(async (words: string[], { keyword, ...options }: Query & { keyword?: boolean }, command) => {
      const query = await wordsOrStdin(words, 'query')
      await withMesh(command, async (mesh, print) => {
        const page = await mesh.query({ ...options, query, mode: keyword ? 'keyword' : undefined })
        const { problem } = await mesh.status()
        print(page, () => describePage(page, problem))
      })
    })

  program
    .command('follow')
    .description('keep a synced copy of a domain, for searching offline')
    .argument('[domain]', 'without one, everything public')
    .option('--stop', 'stop syncing it; the copies stay')
    .action((domain: string | undefined, { stop }: { stop?: boolean }, command) =>
      withMesh(command, async (mesh, print) => {
        const name = domain ?? 'everything'
        if (stop) {
          await mesh.unfollow(domain)
          print(null, () => `No longer following ${name}.`)
        } else {
          const following = await mesh.follow(domain)
          print(following, ({ synced }) => `Following ${name}${synced ? '' : ', once a server is in reach'}.`)
        }
      }),
    )

  program
    .command('get')
    .description('show one entry in full')
    .argument(...ENTRY_ID)
    .action((id: string, _, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.get(id), (entry) => describeEntry(requireEntry(entry))),
      ),
    )

  program
    .command('publish')
    .description('make one of your private or unlisted entries public')
    .argument(...ENTRY_ID)
    .option('--visibility <who>', 'public (default), or unlisted to share it by id only')
    .action((id: string, options: { visibility?: Visibility }, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.publish(id, options), (answer) => describeContribution('Published', answer)),
      ),
    )

  program
    .command('retract')
    .description('withdraw one of your entries or room messages for good')
    .argument(...ENTRY_ID)
    .option('--reason <text>', 'why, such as outdated or incorrect')
    .action((id: string, options: { reason?: string }, command) =>
      withMesh(command, async (mesh, print) =>
        print(await mesh.retract(id, options), (answer) =>
          'roomId' in answer ? describeRetraction(answer) : describeContribution('Retracted', answer),
        ),
      ),
    )
}
