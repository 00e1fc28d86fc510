type Listener = (detail: never) => void

/** A typed event emitter that works the same in Node and browsers. */
export class Emitter<Events> {
  readonly #listeners = new Map<keyof Events, Set<Listener>>()

  on<Name extends keyof Events>(name: Name, listener: (detail: Events[Name]) => void): void {
    this.#listeners.set(name, (this.#listeners.get(name) ?? new Set()).add(listener))
  }

  off<Name extends keyof Events>(name: Name, listener: (detail: Events[Name]) => void): void {
    this.#listeners.get(name)?.delete(listener)
  }

  has(name: keyof Events): boolean {
    return Boolean(this.#listeners.get(name)?.size)
  }

  emit<Name extends keyof Events>(name: Name, detail: Events[Name]): void {
    // Each listener gets its own microtask, so that one that throws disturbs neither the others nor the client.
    for (const listener of this.#listeners.get(name) ?? []) queueMicrotask(() => listener(detail as never))
  }
}
