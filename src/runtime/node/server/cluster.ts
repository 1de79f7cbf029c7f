// `--workers N`: a primary that serves nothing itself, and keeps N serving processes alive.

import cluster, { type Worker } from "node:cluster";
import { setTimeout as sleep } from "node:timers/promises";
import type { Registry } from "prom-client";
import type { Snapshot } from "../../../settings/load.js";
import { explain } from "../../../support/errors.js";
import type { Exposition } from "../observed-issuer.js";
import { notice } from "../observing/log.js";
import { MetricTotals } from "../observing/metric-totals.js";

/** Keeps a worker that dies at once from spinning the machine. */
const RESPAWN_MS = 500;
/** After this long a scrape makes do with a worker's previous report. */
const REPORT_MS = 2000;

/** What the primary and a worker ask of each other. */
type WorkerMessage =
  { ask: "start" | "reload"; snapshot: Snapshot } | { ask: "metrics" | "report" | "hello" };
type Envelope = { id: number; question?: WorkerMessage; answer?: string; error?: string };

interface Channel {
  send?(message: Envelope): unknown;
  on(event: "message", listener: (message: Envelope) => void): unknown;
}

/** Requests in both directions over IPC. `answer` handles the other end's, and the function that this gives sends one. */
function openRpc(
  channel: Channel,
  answer: (question: WorkerMessage) => Promise<string>,
): (question: WorkerMessage) => Promise<string> {
  const waiting = new Map<number, (reply: Envelope) => void>();
  let nextId = 0;
  channel.on("message", ({ id, question, ...reply }) => {
    if (question) {
      answer(question).then(
        (text) => channel.send?.({ id, answer: text }),
        (error: unknown) => channel.send?.({ id, error: explain(error) }),
      );
    } else {
      waiting.get(id)?.({ id, ...reply });
      waiting.delete(id);
    }
  });
  return (question) =>
    new Promise((resolve, reject) => {
      const id = nextId++;
      waiting.set(id, ({ answer: text, error }) =>
        text === undefined ? reject(new Error(error)) : resolve(text),
      );
      channel.send?.({ id, question });
    });
}

/** A service that is listening, as one process or as several. */
export interface RunningService {
  readonly url: string;
  reload(snapshot: Snapshot): Promise<void>;
  close(): Promise<void>;
}

/** In a worker: starts when the primary says so. /metrics gives the sum over all workers. */
export function joinPrimary(
  start: (snapshot: Snapshot, expose: Exposition) => Promise<RunningService>,
): Promise<RunningService> {
  let registry: Registry | undefined;
  const expose: Exposition = (metrics) => {
    registry = metrics.registry;
    return () => ask({ ask: "metrics" });
  };
  let started: (server: RunningService) => void;
  const server = new Promise<RunningService>((resolve) => {
    started = resolve;
  });
  const ask = openRpc(process, async (question) => {
    if (question.ask === "report") return JSON.stringify((await registry?.getMetricsAsJSON()) ?? []);
    if (question.ask === "start") started(await start(question.snapshot, expose));
    if (question.ask === "reload") await (await server).reload(question.snapshot);
    return (await server).url;
  });
  // A message sent before this process listened would have been lost.
  void ask({ ask: "hello" });
  return server;
}

/** Resolves once every worker listens, and rejects with the first one's error if any cannot. */
export async function superviseWorkers(count: number, first: Snapshot): Promise<RunningService> {
  cluster.setupPrimary({ serialization: "advanced" });
  const totals = new MetricTotals<Worker>();
  const exits = new Map<Worker, Promise<unknown>>();
  const connected = new Map<Worker, (question: WorkerMessage) => Promise<string>>();
  let snapshot = first;
  let supervising = false;

  async function metrics(): Promise<string> {
    const reports = [...connected].map(([worker, ask]) =>
      ask({ ask: "report" }).then((report) => totals.update(worker, JSON.parse(report))),
    );
    await Promise.race([Promise.all(reports), sleep(REPORT_MS)]);
    return totals.text();
  }

  function spawn(): Promise<string> {
    const worker = cluster.fork().on("error", (error) => notice(`worker: ${explain(error)}`));
    return new Promise((resolve, reject) => {
      const ask = openRpc(worker, async (question) => {
        if (question.ask === "metrics") return metrics();
        connected.set(worker, ask);
        totals.join(worker);
        ask({ ask: "start", snapshot }).then(resolve, (error: unknown) => {
          reject(error);
          worker.process.kill();
        });
        return "";
      });
      const exit = new Promise((ended) => worker.once("exit", (code, signal) => ended(signal ?? code))).then(
        (cause) => {
          exits.delete(worker);
          connected.delete(worker);
          totals.retire(worker);
          reject(new Error("a worker ended while starting"));
          if (!supervising) return;
          notice(`worker ${worker.process.pid} ended with ${cause}; starting another`);
          setTimeout(
            () => supervising && spawn().catch((error: unknown) => notice(explain(error))),
            RESPAWN_MS,
          );
        },
      );
      exits.set(worker, exit);
    });
  }

  async function reload(next: Snapshot): Promise<void> {
    snapshot = next;
    await Promise.all(
      [...connected].map(([worker, ask]) =>
        Promise.race([ask({ ask: "reload", snapshot }), exits.get(worker)]),
      ),
    );
  }

  async function close(): Promise<void> {
    supervising = false;
    for (const worker of exits.keys()) worker.process.kill();
    await Promise.all(exits.values());
  }

  try {
    const [url = ""] = await Promise.all(Array.from({ length: count }, spawn));
    supervising = true;
    return { url, reload, close };
  } catch (error) {
    await close();
    throw error;
  }
}
