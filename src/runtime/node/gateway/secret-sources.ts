// What the sources of secrets need of Node. No error quotes a path or a command, which may be a misplaced secret.

import { constants, existsSync, statSync } from "node:fs";
import { open } from "node:fs/promises";
import spawn from "cross-spawn";
import { fetch, type RequestInit } from "undici";
import type { Run } from "../../../gateway/secrets/command.js";
import type { Send } from "../../../gateway/secrets/token-endpoint.js";
import { ByteCollector } from "../../../support/byte-collector.js";
import { dispatcherFor } from "../outbound.js";

const MOST_KIBIBYTES = 64;
const MOST_BYTES = MOST_KIBIBYTES * 1024;
/** After a command's end, for the rest of its output. A daemon that it has started may keep the pipe open. */
const LAST_OUTPUT_MS = 1000;
const HAS_PROCESS_GROUPS = process.platform !== "win32";

const codeOf = (error: unknown): string | undefined => (error as NodeJS.ErrnoException).code;

async function readAgain(path: string): Promise<Uint8Array> {
  // Opening a pipe that has taken the file's place would otherwise wait for a writer.
  const file = await open(path, constants.O_RDONLY | constants.O_NONBLOCK).catch((error: unknown) => {
    throw new Error(`the file cannot be read (${codeOf(error)})`);
  });
  try {
    const stats = await file.stat();
    if (stats.isFile() && stats.size <= MOST_BYTES) return await file.readFile();
    throw new Error(`it is not a file of at most ${MOST_KIBIBYTES} KiB`);
  } finally {
    await file.close();
  }
}

/** It goes by the path each time, and so follows a link that Kubernetes has swapped. A pipe is read only once. */
export function rereaderOf(path: string): (() => Promise<Uint8Array>) | undefined {
  if (!existsSync(path) || !statSync(path).isFile()) return undefined;
  // A read cannot be cancelled, so on a stalled mount each new one would take another of Node's few threads.
  let reading: Promise<Uint8Array> | undefined;
  return () => {
    reading ??= readAgain(path).finally(() => {
      reading = undefined;
    });
    return reading;
  };
}

/** Standard error is dropped, since a script that is being traced writes its secrets there. */
export function runnerOf([program = "", ...words]: readonly string[], cwd: string): Run {
  return (signal) =>
    new Promise((resolve, reject) => {
      // In a group of its own, so that what it has started can be ended with it.
      const child = spawn(program, words, {
        cwd,
        stdio: ["ignore", "pipe", "ignore"],
        detached: HAS_PROCESS_GROUPS,
      });
      const output = new ByteCollector();
      function kill(): void {
        process.off("exit", kill);
        child.stdout?.destroy();
        if (child.pid === undefined || child.exitCode !== null || child.signalCode !== null) return;
        try {
          process.kill(HAS_PROCESS_GROUPS ? -child.pid : child.pid, "SIGKILL");
        } catch {
          // It has just ended, or runs as another user.
        }
      }
      signal.addEventListener("abort", kill);
      process.on("exit", kill);
      child.stdout?.on("data", (chunk: Buffer) => {
        output.push(chunk);
        if (output.length > MOST_BYTES) reject(new Error(`it printed more than ${MOST_KIBIBYTES} KiB`));
      });
      child.on("error", (error) => reject(new Error(`its program cannot be started (${codeOf(error)})`)));
      child.on("exit", () => setTimeout(() => setImmediate(kill), LAST_OUTPUT_MS).unref());
      child.on("close", (code, killedBy) => {
        if (code === 0) resolve(output.take());
        else reject(new Error(`it ended with ${killedBy ?? `status ${code}`}; run it yourself to see why`));
      });
    });
}

/** It takes the environment's proxy, as a request to an upstream does. */
export function senderTrusting(ca: string[] | undefined): Send {
  return async (url, init) => {
    const dispatcher = await dispatcherFor(url, { ca });
    init.signal.addEventListener("abort", () => void dispatcher.destroy());
    return (await fetch(url, { ...(init as RequestInit), dispatcher })) as unknown as Response;
  };
}
