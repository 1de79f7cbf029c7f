// `--workers N`: a primary that serves nothing itself, and keeps N serving processes alive.

import cluster, { type Worker } from "node:cluster";
import { AggregatorRegistry } from "prom-client";
import { messageOf } from "../../support/errors.js";
import { notice } from "./log.js";
import type { Exposition } from "./service.js";

/** Keeps a worker that dies at once from spinning the machine. */
const RESPAWN_MS = 500;

type Message =
  | { taper: "listening"; url: string }
  | { taper: "metrics?"; id: number }
  | { taper: "metrics"; id: number; text?: string; error?: string };

export function reportListening(url: string): void {
  process.send?.({ taper: "listening", url } satisfies Message);
}

/** In a worker: /metrics gives the sum over all workers, which the primary gathers. */
export const clusterMetrics: Exposition = ({ registry }) => {
  AggregatorRegistry.setRegistries(registry);
  // Constructing one is what makes a worker answer the primary.
  new AggregatorRegistry();
  const waiting = new Map<number, (answer: { text?: string; error?: string }) => void>();
  let nextId = 0;
  process.on("message", (message: Message) => {
    if (message.taper !== "metrics") return;
    waiting.get(message.id)?.(message);
    waiting.delete(message.id);
  });
  return () =>
    new Promise((resolve, reject) => {
      const id = nextId++;
      waiting.set(id, ({ text, error }) => (text === undefined ? reject(new Error(error)) : resolve(text)));
      process.send?.({ taper: "metrics?", id } satisfies Message);
    });
};

export interface Supervisor {
  readonly url: string;
  signal(name: NodeJS.Signals): void;
  close(): Promise<void>;
}

/** Resolves once every worker listens, and rejects if one dies before that. */
export async function superviseWorkers(count: number): Promise<Supervisor> {
  const aggregator = new AggregatorRegistry();
  const workers = new Set<Worker>();
  let supervising = false;

  function spawn(): Promise<string> {
    const worker = cluster.fork().on("error", (error) => notice(`worker: ${messageOf(error)}`));
    workers.add(worker);
    return new Promise((resolve, reject) => {
      worker.on("message", async (message: Message) => {
        if (message.taper === "listening") resolve(message.url);
        if (message.taper !== "metrics?") return;
        const answer = await aggregator.clusterMetrics().then(
          (text) => ({ text }),
          (error: unknown) => ({ error: messageOf(error) }),
        );
        worker.send({ taper: "metrics", id: message.id, ...answer } satisfies Message);
      });
      worker.on("exit", (code, signal) => {
        workers.delete(worker);
        reject(new Error("a worker could not start"));
        if (!supervising) return;
        notice(`worker ${worker.process.pid} ended with ${signal ?? code}; starting another`);
        // If that one fails too, its own exit comes back here.
        setTimeout(() => supervising && spawn().catch(() => {}), RESPAWN_MS);
      });
    });
  }

  function signal(name: NodeJS.Signals): void {
    for (const worker of workers) worker.process.kill(name);
  }

  async function close(): Promise<void> {
    supervising = false;
    const exits = [...workers].map((worker) => new Promise((resolve) => worker.once("exit", resolve)));
    signal("SIGTERM");
    await Promise.all(exits);
  }

  try {
    const [url = ""] = await Promise.all(Array.from({ length: count }, spawn));
    supervising = true;
    return { url, signal, close };
  } catch (error) {
    await close();
    throw error;
  }
}
