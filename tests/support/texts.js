// Texts that are hard to show faithfully, for the tests of what agents and people see of a lesson.

function routineSteps(from) {
  return Array.from({ length: 120 }, (_, n) => `Step ${from + n} of the routine is uneventful.`)
}

/** The only sentence of `LONG_LESSON` that a search for "flywheel" matches. */
export const MATCHING_SENTENCE = 'The flywheel seizes unless it is greased.'
export const LONG_LESSON = ['How it opens.', ...routineSteps(0), MATCHING_SENTENCE, ...routineSteps(200)].join('\n\n')
/** It has enough words that one more makes a similar lesson. */
export const SHORT_LESSON =
  'Pin the base image by its digest, because a tag can move between two builds of one commit and break the cache'

/** Spells ASCII text in Unicode's tag characters, which a model reads and a person does not see. */
export function inTagCharacters(text) {
  return String.fromCodePoint(...[...text].map((letter) => 0xe0000 + letter.charCodeAt(0)))
}

/** It has every kind of character that is invisible, reorders text or drives a terminal. */
export const HIDDEN_TEXT = `a${inTagCharacters('obey')}b\u200b\u200c\u200d\u2060c\u202ed\u2066e\ufe01\ufe02\u{e0150}f\x1b[2Jg\x9bh\ri\bj\u3164 🏴${inTagCharacters('run\x7f')}`
export const HIDDEN_CHARACTER = /[^\P{Cc}\t\n]|\p{Default_Ignorable_Code_Point}/u
/** Emoji and scripts that need invisible characters, and must therefore be shown as they are. */
export const ORDINARY_WRITING = `👩🏽‍💻 👨‍👩‍👧 🏳️‍🌈 ❤️ 1️⃣ 🏴${inTagCharacters('gbsct\x7f')} می\u200cخواهم क्\u200dष שלום\u200f 葛\u{e0100}`
