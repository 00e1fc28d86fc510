// Keeps the embedding model out of the tests that do not ask for it.

/**
 * Variables for a process whose `$HOME` is the test's own. Its cache folder is then empty, and a download fails before
 * it opens a socket, since no client knows the scheme.
 */
export const NO_MODEL = { XDG_CACHE_HOME: '', HF_ENDPOINT: 'offline:' }

/** Returns the flags for `nocturned`, with `--no-semantic` unless they or its variables say where a model is. */
export function withoutDefaultModel(args, env = {}) {
  const wantsModel = env.XDG_CACHE_HOME || args.some((flag) => /^--(semantic|no-semantic|model-dir)$/.test(flag))
  return wantsModel ? args : [...args, '--no-semantic']
}
