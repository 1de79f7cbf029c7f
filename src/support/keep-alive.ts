// Workers cancel a request's work when its client goes away. `waitUntil` gives the work another 30 seconds:
// https://developers.cloudflare.com/workers/platform/limits/

/** What is used of the third argument of a Worker's `fetch`. */
export interface WorkerContext {
  waitUntil(work: Promise<unknown>): void;
}

/** Lets `work` finish without its client. A failure is left to whoever awaits `work`. */
export function keepAlive(context: WorkerContext | undefined, work: Promise<unknown>): void {
  context?.waitUntil(work.catch(() => {}));
}
