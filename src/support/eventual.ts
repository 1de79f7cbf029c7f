// The check of a token seen before waits for nothing, and promises would add a fifth to its cost.

/** A value, or a promise of it. `await` takes either. */
export type Eventual<T> = T | Promise<T>;

/** Like `then`, but at once when the value is already there. */
export function andThen<T, U>(value: Eventual<T>, next: (value: T) => Eventual<U>): Eventual<U> {
  return value instanceof Promise ? value.then(next) : next(value);
}
