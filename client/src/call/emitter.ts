type Listener<Arguments extends unknown[]> = (...values: Arguments) => void;

export type Emit<Events extends Record<keyof Events, unknown[]>> = <Name extends keyof Events>(
  name: Name,
  ...values: Events[Name]
) => void;

/** Typed events. `Events` maps each name to the arguments of its listeners. */
export class Emitter<Events extends Record<keyof Events, unknown[]>> {
  readonly #listeners: { [Name in keyof Events]?: Set<Listener<Events[Name]>> } = {};

  /** Calls `listener` at each such event, until the returned function is called. */
  on<Name extends keyof Events>(name: Name, listener: Listener<Events[Name]>): () => void {
    const listeners = (this.#listeners[name] ??= new Set());
    listeners.add(listener);
    return () => void listeners.delete(listener);
  }

  protected readonly emit: Emit<Events> = (name, ...values) => {
    for (const listener of [...(this.#listeners[name] ?? [])]) {
      try {
        listener(...values);
      } catch (error) {
        // A listener's bug must not leave the call half updated.
        reportError(error);
      }
    }
  };
}
