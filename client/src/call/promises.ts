/** A promise that is settled from outside, and whose rejection may go unobserved. */
export class Deferred<T = void> {
  resolve!: (value: T) => void;
  reject!: (error: Error) => void;
  readonly promise = new Promise<T>((resolve, reject) => {
    this.resolve = resolve;
    this.reject = reject;
  });

  constructor() {
    this.promise.catch(() => undefined);
  }
}

/**
 * Runs the operations on a connection one at a time. A closed connection never settles its promises, so
 * `close` rejects whatever is under way.
 */
export class Turns {
  readonly #waiting = new Set<(error: Error) => void>();
  #last: Promise<unknown> = Promise.resolve();
  #closed: Error | undefined;

  take<T>(operation: () => Promise<T>): Promise<T> {
    if (this.#closed) return Promise.reject(this.#closed);
    const turn = new Deferred<T>();
    this.#waiting.add(turn.reject);
    this.#last = this.#last
      .then(operation)
      .then(turn.resolve, turn.reject)
      .finally(() => this.#waiting.delete(turn.reject));
    return turn.promise;
  }

  close(reason: Error): void {
    this.#closed = reason;
    for (const reject of this.#waiting) reject(reason);
  }
}
