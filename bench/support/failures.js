// Runs real programs that fail, and gives what they print as templates into which any error message can be put.

import { spawnSync } from 'node:child_process'
import { mkdirSync, writeFileSync } from 'node:fs'
import { join } from 'node:path'

const MESSAGE = 'THE_MESSAGE'
const LOG_BYTES = 200_000

const PYTHON = `
import json, sys
def load_settings(text):
    return json.loads(text, object_hook=check_settings)
def check_settings(settings):
    raise RuntimeError(sys.argv[1])
load_settings('{"database": "orders"}')`

const JAVA = `
import java.util.*;
public class Orders {
  static int total(String order, String message) { throw new IllegalStateException(message); }
  public static void main(String[] arguments) {
    try { List.of("a").stream().map(order -> total(order, arguments[0])).sorted().forEach(System.out::println); }
    catch (RuntimeException cause) { throw new RuntimeException("could not total the orders", cause); }
  }
}`

const NODE = `
function connectPool(message) { throw new Error(message) }
[process.argv[2]].map(function startServer(message) { return connectPool(message) })`

const RUST = `
fn migrate(message: String) { panic!("{message}") }
fn main() { std::env::args().skip(1).for_each(migrate) }`

/** A test run that logs as a service does, with errors that it recovers from. One test in the middle fails. */
const pythonTests = (subjects) => `
import logging, sys, unittest
logging.basicConfig(level=logging.INFO, stream=sys.stderr, format="%(asctime)s %(levelname)s %(name)s %(message)s")
subjects = ${JSON.stringify(subjects)}
def make(number, subject):
    def test(self):
        if number % 3 == 0: logging.info("checking %s", subject)
        if number % 40 == 0: logging.error("request %d timed out, trying again", number)
        if number == len(subjects) // 2: raise ValueError(sys.argv[1])
    return test
Suite = type("Suite", (unittest.TestCase,), {f"test_{n:04}": make(n, s) for n, s in enumerate(subjects)})
unittest.main(argv=["tests", "-v"])`

const nodeTests = (subjects) => `
const { test } = require('node:test')
const subjects = ${JSON.stringify(subjects)}
subjects.forEach((subject, number, all) => test(subject, () => {
  if (number === all.length >> 2) throw new TypeError(process.argv[2])
}))`

function cBuild() {
  const units = Array.from({ length: 12 }, (_, n) => `unit${n}`)
  const source = (n) => `int step${n}(int count) { int spare${n}; unsigned size = 3; return count < size; }\n`
  return {
    ...Object.fromEntries(units.map((unit, n) => [`${unit}.c`, n === 7 ? `#error ${MESSAGE}\n` : source(n)])),
    Makefile: `CFLAGS = -Wall -Wextra -O0 -fdiagnostics-color=always\nall: ${units.map((unit) => `${unit}.o`).join(' ')}\n`,
  }
}

/** A CI service puts the time before each line, and its own verdict at the end. */
function asCiLog(output) {
  const lines = [...output.split('\n'), '##[error]Process completed with exit code 1.']
  return lines.map((line, n) => `${new Date(1.8e12 + 37 * n).toISOString()} ${line}`).join('\n')
}

/**
 * Returns a function for each program that is installed, which wraps an error message in that program's output.
 * `subjects` are the names of the tests that pass.
 */
export function failingPrograms(folder, subjects) {
  const programs = {
    'Python trace': [{ 'app.py': PYTHON }, `python3 app.py ${MESSAGE}`],
    'Java trace': [{ 'Orders.java': JAVA }, `java Orders.java ${MESSAGE}`],
    'Node trace': [{ 'app.cjs': NODE }, `node app.cjs ${MESSAGE}`],
    'Rust panic': [{ 'app.rs': RUST }, `rustc --edition 2021 -g app.rs && RUST_BACKTRACE=full ./app ${MESSAGE}`],
    'C build': [cBuild(), 'make -k'],
    'Python tests in CI': [
      { 'tests.py': pythonTests(subjects.slice(0, 1400)) },
      `python3 tests.py ${MESSAGE}`,
      asCiLog,
    ],
    'Node tests in CI': [
      { 'tests.cjs': nodeTests(subjects) },
      `node --test-reporter=spec tests.cjs ${MESSAGE}`,
      asCiLog,
    ],
  }
  const wrappers = {}
  for (const [name, [files, command, finish = String]] of Object.entries(programs)) {
    const cwd = join(folder, name.replaceAll(' ', '-'))
    mkdirSync(cwd, { recursive: true })
    for (const [file, text] of Object.entries(files)) writeFileSync(join(cwd, file), text)
    const env = { ...process.env, FORCE_COLOR: '1' }
    const output = finish(spawnSync(`(${command}) 2>&1`, { shell: true, cwd, env, encoding: 'utf8' }).stdout)
    if (output.includes(MESSAGE)) wrappers[name] = (error) => output.slice(-LOG_BYTES).replaceAll(MESSAGE, () => error)
    else console.error(`${name} is left out: ${output.trim().slice(-200)}`)
  }
  return wrappers
}

/** The error messages that the notes quote in blocks of code, each with the notes that have it. */
export function quotedErrors(notes) {
  const looksLikeAnError =
    /^(?=.*\b(\w*error|exception|fatal|cannot|undefined method|not found|denied)\b)(\S+ +){4}[^={;]*$/i
  const errors = new Set()
  for (const { content } of notes) {
    const lines = content.split('```').flatMap((part, n) => (n % 2 === 1 ? part.split('\n') : []))
    for (const line of lines.map((line) => line.replace(/^[\s#/=>-]+/, '').trim())) {
      if (looksLikeAnError.test(line)) errors.add(line)
    }
  }
  return [...errors].map((error) => ({ error, notes: notes.filter(({ content }) => content.includes(error)) }))
}
