const DEFAULT_MS = 30_000;
/** `setTimeout` fires at once if it is given a longer delay. */
const LONGEST_MS = 2 ** 31 - 1;

export function checkedTimeout(timeoutMs = DEFAULT_MS): number {
  if (typeof timeoutMs === "number" && timeoutMs >= 1 && timeoutMs <= LONGEST_MS) return timeoutMs;
  throw new TypeError(`timeoutMs must be a number from 1 to ${LONGEST_MS}`);
}

/** Stops waiting for work that goes on: because others share it, or because it heeds no signal. */
export function unlessAborted<T>(work: Promise<T>, signal: AbortSignal | undefined): Promise<T> {
  return new Promise((resolve, reject) => {
    const abort = (): void => reject(signal?.reason);
    if (signal?.aborted) abort();
    signal?.addEventListener("abort", abort);
    work.then(resolve, reject).finally(() => signal?.removeEventListener("abort", abort));
  });
}

/** Fails with a TimeoutError that names `who`, unless `work` ends in time. */
export async function within<T>(
  timeoutMs: number,
  who: string,
  work: (signal: AbortSignal) => Promise<T>,
): Promise<T> {
  const controller = new AbortController();
  const timer = setTimeout(() => {
    controller.abort(new DOMException(`${who} did not answer within ${timeoutMs / 1000} s`, "TimeoutError"));
  }, timeoutMs);
  try {
    return await unlessAborted(work(controller.signal), controller.signal);
  } finally {
    clearTimeout(timer);
  }
}
