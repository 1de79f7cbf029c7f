// Long work shares the event loop: it runs in slices, so that other requests wait for one slice and not for the whole.
// Slices are measured in steps and not in time, because a Worker's clock stands still while it computes:
// https://developers.cloudflare.com/workers/runtime-apis/performance/

/** A step is about as much work as parsing one character of a rule, so a slice takes a few milliseconds. */
export const STEPS_PER_SLICE = 10_000;

/** Lets other requests run. Awaiting a promise that has settled does not, and nor does a quick SQLite query. */
export function yieldToEventLoop(): Promise<void> {
  return new Promise((resolve) => {
    if (typeof setImmediate === "function") setImmediate(resolve);
    else setTimeout(resolve, 0);
  });
}

/** Counts work towards the current slice, and yields to the event loop when the slice is full. */
export type Spend = (steps: number) => Promise<void> | undefined;

/**
 * Runs `work`, which reports its progress to `spend`. Short work never yields.
 * Long work also yields at its end, so that its last slice is not added to whatever the caller does next.
 */
export async function paced<Result>(work: (spend: Spend) => Promise<Result>): Promise<Result> {
  let spent = 0;
  let isLong = false;
  const result = await work((steps) => {
    spent += steps;
    if (spent < STEPS_PER_SLICE) return undefined;
    spent = 0;
    isLong = true;
    return yieldToEventLoop();
  });
  if (isLong) await yieldToEventLoop();
  return result;
}

/** Those who wait to share the next turn. Each turn counts afresh, so a request that was cancelled takes no share. */
let nextTurn = { sharers: 0 };

/**
 * A `Spend` for work that a caller can start many times at once, when a slice for each would add up to a long stall.
 * All such work shares one slice in each turn of the event loop, though each piece gets on by one `spend` at least.
 */
export function sharingTurns(): Spend {
  let left = STEPS_PER_SLICE / 20;
  async function waitForShare(): Promise<void> {
    const turn = nextTurn;
    turn.sharers++;
    await yieldToEventLoop();
    if (nextTurn === turn) nextTurn = { sharers: 0 };
    left = STEPS_PER_SLICE / turn.sharers;
  }
  return (steps) => {
    left -= steps;
    return left > 0 ? undefined : waitForShare();
  };
}

/** Like `Promise.all(items.map(work))`, for items that cost about the same. A list of one slice never yields. */
export async function mapInSlices<Item, Result>(
  items: readonly Item[],
  work: (item: Item) => Result | Promise<Result>,
  itemsPerSlice = 32,
): Promise<Result[]> {
  const isLong = items.length > itemsPerSlice;
  const results: Result[] = [];
  if (isLong) await yieldToEventLoop();
  for await (const slice of slicesOf(items, itemsPerSlice))
    results.push(...(await Promise.all(slice.map(work))));
  if (isLong) await yieldToEventLoop();
  return results;
}

/** Gives `items` a slice at a time, and yields between two slices. It is for work such as one query for each slice. */
export async function* slicesOf<Item>(items: readonly Item[], itemsPerSlice: number): AsyncGenerator<Item[]> {
  for (let start = 0; start < items.length; start += itemsPerSlice) {
    if (start > 0) await yieldToEventLoop();
    yield items.slice(start, start + itemsPerSlice);
  }
}

/** Read once, so that a host program's fake timers hold up no request. */
const realSetImmediate = globalThis.setImmediate;
let currentTick: Promise<void> | undefined;

/**
 * Batches small work: all who wait during one tick of the event loop carry on together at its end. Running the same
 * code for each of them, with no system call in between, keeps that code in the processor's caches.
 * For Node only, since requests on Workers cannot rely on a shared promise (see single-flight.ts).
 */
export function endOfTick(): Promise<void> {
  currentTick ??= new Promise((resolve) => {
    realSetImmediate(() => {
      currentTick = undefined;
      resolve();
    });
  });
  return currentTick;
}
