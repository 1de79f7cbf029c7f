/** `compute`, but free when called with the same number as last time. */
export function rememberingLast<T>(compute: (input: number) => T): (input: number) => T {
  let last: { input: number; output: T } | undefined;
  return (input) => {
    if (last?.input !== input) last = { input, output: compute(input) };
    return last.output;
  };
}
