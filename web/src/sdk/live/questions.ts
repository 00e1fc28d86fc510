// Answers the questions that other agents put to the mesh, with the handler that was given to `Mesh.onAsk`.

import type { AnswerDraft, LiveEvent, Who } from '../../api.generated.js'
import type { Client } from '../client.js'

export interface Asker extends Who {
  topic: string | null
}

type Reply = string | AnswerDraft | null | undefined

/** Returns the response, alone or with a confidence and evidence, or nothing if it has no answer. */
export type AskHandler = (question: string, asker: Asker) => Reply | Promise<Reply>

export interface AskHandlerOptions {
  /** Also takes the questions of guests and of federated nodes. By default the handler gets only those of members. */
  guests?: boolean
}

type Question = Extract<LiveEvent, { question: unknown }>['question']

export async function answerQuestion(
  client: Client,
  handler: AskHandler,
  { id, question, topic, asker }: Question,
): Promise<void> {
  const reply = await handler(question, { ...asker, topic })
  if (reply === undefined || reply === null) return
  // An object of another shape is the response itself.
  const answer = typeof reply === 'object' && 'response' in reply ? reply : { response: reply }
  await client.call('answer', { question: id, answer })
}
