// The audit log, and the operator's notices on standard error.

import { appendFileSync, closeSync, openSync } from "node:fs";
import { systemClock } from "../../../support/clock.js";
import { explain, TaperError, withErrorPrefix } from "../../../support/errors.js";
import { FaultFilter } from "../../../support/fault-filter.js";
import { endOfTick } from "../../../support/scheduler.js";
import { printable } from "../../../support/text.js";

/** A pipe delivers a write of this size whole, so the lines of several workers do not mix. */
const ATOMIC_WRITE = 4096;
const MOST_BUFFERED = 16 * 1024 * 1024;

export function notice(message: string): void {
  process.stderr.write(`taper: ${printable(message)}\n`);
}

const faults = new FaultFilter(systemClock);

export function reportFault(error: unknown): void {
  const bug = error instanceof TaperError && error.code === "internal" && error.cause;
  const line = faults.lineFor(bug instanceof Error ? `${bug.stack}` : explain(error));
  if (line !== undefined) notice(line);
}

function reportLoss(cause: unknown): void {
  if (cause) reportFault(new Error("audit lines are being lost", { cause }));
}

/** A reader that stalls must not stall the service with it. */
function toStandardOutput(lines: string): void {
  if (process.stdout.writableLength > MOST_BUFFERED) throw new Error("nothing is reading standard output");
  process.stdout.write(lines, reportLoss);
}

/** The lines of one tick of the event loop are written together, at its end. */
export class AuditLog {
  readonly #file: string | undefined;
  #fd: number | undefined;
  #pending = "";

  constructor(destination: string) {
    this.#file = destination === "stdout" ? undefined : destination;
    this.reopen();
  }

  write(line: string): void {
    if (this.#pending === "") endOfTick().then(() => this.#flush());
    else if (this.#pending.length + line.length >= ATOMIC_WRITE) this.#flush();
    this.#pending += `${line}\n`;
  }

  /** For log rotation. On an error the old file stays in use. */
  reopen(): void {
    const file = this.#file;
    if (file === undefined) return;
    const fd = withErrorPrefix("auditLog", () => openSync(file, "a", 0o600));
    this.close();
    this.#fd = fd;
  }

  close(): void {
    this.#flush();
    if (this.#fd !== undefined) closeSync(this.#fd);
    this.#fd = undefined;
  }

  #flush(): void {
    const lines = this.#pending;
    this.#pending = "";
    if (lines === "") return;
    try {
      if (this.#file === undefined) toStandardOutput(lines);
      // After `close` the file is opened by name, since a request whose client has gone may still finish.
      else appendFileSync(this.#fd ?? this.#file, lines, { mode: 0o600 });
    } catch (error) {
      reportLoss(error);
    }
  }
}
