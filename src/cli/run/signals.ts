// A signal reaches the command exactly once.
//
// The command shares this process's group, so that it can use the terminal. A signal to the group, such as Ctrl-C,
// reaches it directly, and only a signal to this process alone must be passed on. Node does not say which kind it
// got, so a third member of the group, the witness, reports the signals that reach it.

import { type ChildProcess, spawn } from "node:child_process";
import { once } from "node:events";
import { setTimeout as sleep } from "node:timers/promises";
import { WITNESS_SCRIPT } from "./witness.js";

export const SIGNALS = ["SIGINT", "SIGTERM", "SIGHUP", "SIGQUIT", "SIGUSR1", "SIGUSR2"] as const;

/** A supervisor signals a group's members one after another, so the witness may get a signal this much later. */
const SPREAD_MS = 30;
/** A report that is older than this belongs to an earlier signal. */
const FRESH_MS = 2000;
/** Long, so that a busy machine does not make a signal come twice. Finite, in case the witness has been stopped. */
const PING_TIMEOUT_MS = 10_000;

export class Witness {
  readonly #process: ChildProcess;
  #reports: { signal: unknown; atMs: number }[] = [];
  #pings = 0;
  readonly #waiting = new Map<unknown, () => void>();
  readonly ready: Promise<unknown>;

  constructor() {
    this.#process = spawn(process.execPath, ["-e", WITNESS_SCRIPT, ...SIGNALS], {
      // It needs no secret, only what Node may need to start.
      env: { LD_LIBRARY_PATH: process.env.LD_LIBRARY_PATH },
      stdio: ["pipe", "pipe", "ignore"],
    });
    // Without a witness every signal is passed on, since twice is better than never.
    const { stdin, stdout } = this.#process;
    for (const emitter of [this.#process, stdin, stdout]) emitter?.on("error", () => {});
    const exited = once(this.#process, "exit");
    this.ready = Promise.race(stdout ? [once(stdout, "data"), exited] : [exited]).catch(() => {});
    this.#process.on("exit", () => {
      for (const wake of this.#waiting.values()) wake();
    });
    let unfinished = "";
    stdout?.on("data", (chunk) => {
      const lines = `${unfinished}${chunk}`.split("\n");
      unfinished = lines.pop() ?? "";
      for (const line of lines) this.#hear(line);
    });
  }

  /** Whether the signal that this process has just got went to the whole group. */
  async alsoGot(signal: NodeJS.Signals): Promise<boolean> {
    const sinceMs = performance.now() - FRESH_MS;
    await sleep(SPREAD_MS);
    await this.#catchUp();
    const report = this.#reportsSince(sinceMs).find((candidate) => candidate.signal === signal);
    this.#reports = this.#reports.filter((other) => other !== report);
    return report !== undefined;
  }

  dismiss(): void {
    this.#process.kill("SIGKILL");
  }

  #hear(line: string): void {
    if (/^\d+$/.test(line)) this.#waiting.get(Number(line))?.();
    else
      this.#reports = [
        ...this.#reportsSince(performance.now() - FRESH_MS - PING_TIMEOUT_MS),
        { signal: line, atMs: performance.now() },
      ];
  }

  #reportsSince(sinceMs: number): { signal: unknown; atMs: number }[] {
    return this.#reports.filter(({ atMs }) => atMs >= sinceMs);
  }

  /** The witness echoes a number only after it has reported the signals that came before. */
  async #catchUp(): Promise<void> {
    const { stdin } = this.#process;
    if (!stdin?.writable) return;
    const ping = this.#pings++;
    await new Promise<void>((resolve) => {
      this.#waiting.set(ping, resolve);
      setTimeout(resolve, PING_TIMEOUT_MS).unref();
      stdin.write(`${ping}\n`);
    });
    this.#waiting.delete(ping);
  }
}

/** A command that has made a group of its own, as a shell does, misses what is sent to this one. */
function leadsGroup({ pid }: ChildProcess): boolean {
  try {
    return pid !== undefined && process.kill(-pid, 0);
  } catch {
    return false;
  }
}

export async function passOn(signal: NodeJS.Signals, command: ChildProcess, witness: Witness): Promise<void> {
  if (!(await witness.alsoGot(signal)) || leadsGroup(command)) command.kill(signal);
}
