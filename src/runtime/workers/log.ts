// Cloudflare files each console line under the URL of its request, and drops what a request logs beyond 256 KB:
// https://developers.cloudflare.com/changelog/2025-04-07-increase-trace-events-limit
// So lines that would sit beside a secret, or would not fit, go to an invocation of their own.

import { utf8 } from "../../support/bytes.js";
import { keepAlive, type WorkerContext } from "../../support/keep-alive.js";

type Level = "log" | "warn" | "error";
type Line = readonly [level: Level, text: string];

export type Log = Readonly<Record<Level, (text: string) => void>>;

/** The context of one request to the Worker. */
export interface Invocation extends WorkerContext {
  /** The Worker's own entry points, by the names that its main module exports. */
  readonly exports?: Readonly<Record<string, unknown>>;
}

/** Half of the limit, which also counts the request's headers and whatever a host app logs. */
const BYTES_PER_INVOCATION = 128 * 1024;

/** Arrowhead puts a service token in the path, and a careless client puts its secret in the query. */
const MAY_HOLD_SECRET = /\/authorization-token\/verify\/|\?/;

function write(lines: readonly Line[]): void {
  for (const [level, text] of lines) console[level](text);
}

/** An entry point for the Worker's main module to export under this name. No request from outside reaches it. */
export const TaperLog = {
  async fetch(request: Request): Promise<Response> {
    write((await request.json()) as Line[]);
    return new Response(null, { status: 204 });
  },
};

interface EntryPoint {
  fetch(url: string, init: RequestInit): Promise<Response>;
}

async function send(entryPoint: EntryPoint, lines: readonly Line[]): Promise<void> {
  try {
    await entryPoint.fetch("https://taper.invalid/log", { method: "POST", body: JSON.stringify(lines) });
  } catch {
    write(lines);
  }
}

/**
 * Answers a request to `url` with a log of its own. Both finish even if the client goes away, since a request that
 * was cancelled half way could make a change and never write its audit line.
 */
export function withLog<T>(
  url: string,
  invocation: Invocation | undefined,
  answer: (log: Log) => Promise<T>,
): Promise<T> {
  const entryPoint = invocation?.exports?.TaperLog as EntryPoint | undefined;
  if (!entryPoint) {
    const answering = answer(console);
    keepAlive(invocation, answering);
    return answering;
  }

  const batches: Line[][] = [];
  let room = MAY_HOLD_SECRET.test(url) ? 0 : BYTES_PER_INVOCATION;
  const at = (level: Level) => (text: string) => {
    const line: Line = [level, text];
    const size = utf8(JSON.stringify(line)).length;
    if (size > room) {
      batches.push([]);
      room = BYTES_PER_INVOCATION;
    }
    room -= size;
    const batch = batches.at(-1);
    if (batch) batch.push(line);
    else write([line]);
  };
  const answering = answer({ log: at("log"), warn: at("warn"), error: at("error") });
  keepAlive(
    invocation,
    answering.finally(() => Promise.all(batches.map((lines) => send(entryPoint, lines)))),
  );
  return answering;
}
