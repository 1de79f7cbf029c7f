// A SQLite connection in a thread of its own, so that no statement holds the event loop. A thread costs
// memory, so it starts with its first job and ends when it has had none for a while.

import { Worker } from "node:worker_threads";
import type { Job } from "./sqlite-connection.js";
import type { WorkerReply, WorkerRequest } from "./sqlite-worker.js";

/** By way of the package's root, since a thread needs compiled code even when this file is run from source. */
const SCRIPT = new URL("../../../../dist/runtime/node/store/sqlite-worker.js", import.meta.url);

const IDLE_MS = 10_000;

interface Running {
  readonly worker: Worker;
  /** Oldest first, as the answers come. */
  readonly waiting: PromiseSettlers[];
  readonly idleTimer: NodeJS.Timeout;
  readonly ended: Promise<void>;
}

interface PromiseSettlers {
  resolve(rows: unknown[][]): void;
  reject(error: unknown): void;
}

export class SqliteThread {
  readonly #path: string;
  readonly #longestQueueMs: number;
  #running: Running | undefined;
  #ended: Promise<unknown> = Promise.resolve();

  /** A job that has waited `longestQueueMs` behind others is refused. */
  constructor(path: string, longestQueueMs = Number.POSITIVE_INFINITY) {
    this.#path = path;
    this.#longestQueueMs = longestQueueMs;
  }

  perform(job: Job): Promise<unknown[][]> {
    return new Promise((resolve, reject) => {
      this.#running ??= this.#start();
      const { worker, waiting } = this.#running;
      worker.postMessage({ job, startByMs: Date.now() + this.#longestQueueMs } satisfies WorkerRequest);
      if (waiting.push({ resolve, reject }) === 1) worker.ref();
    });
  }

  /** Ends the thread once it has done the jobs that it has. A later job starts another. */
  async stop(): Promise<void> {
    if (this.#running) {
      const { worker, idleTimer, ended } = this.#running;
      this.#running = undefined;
      clearTimeout(idleTimer);
      worker.ref();
      worker.postMessage("close" satisfies WorkerRequest);
      this.#ended = ended;
    }
    await this.#ended;
  }

  #start(): Running {
    // The program's own flags, such as --input-type, may not suit a thread.
    const worker = new Worker(SCRIPT, { workerData: this.#path, execArgv: [] });
    const waiting: PromiseSettlers[] = [];
    const isCurrent = (): boolean => this.#running?.worker === worker;
    const idleTimer = setTimeout(() => {
      if (waiting.length === 0 && isCurrent()) void this.stop();
    }, IDLE_MS).unref();

    worker.on("message", (answer: WorkerReply) => {
      const caller = waiting.shift();
      if ("rows" in answer) caller?.resolve(answer.rows);
      else caller?.reject(Object.assign(new Error(answer.message), { code: answer.code }));
      if (waiting.length > 0 || !isCurrent()) return;
      worker.unref();
      idleTimer.refresh();
    });

    let cause: unknown;
    worker.on("error", (error) => {
      cause = error;
    });
    const ended = new Promise<void>((resolve) => {
      worker.on("exit", () => {
        if (isCurrent()) this.#running = undefined;
        for (const { reject } of waiting.splice(0)) reject(new Error("the SQLite thread ended", { cause }));
        resolve();
      });
    });
    return { worker, waiting, idleTimer, ended };
  }
}
