// The audit log, and the operator's notices on standard error.

import { openSync } from "node:fs";
import sonicBoom from "sonic-boom";
import { explain, naming, TaperError } from "../../support/errors.js";
import { printable } from "../../support/text.js";

/** A pipe delivers a write of this size whole, so the lines of several workers never mix. */
const ATOMIC_WRITE = 4096;
const MOST_BUFFERED = 16 * 1024 * 1024;
const QUIET_MS = 10_000;

export function notice(message: string): void {
  process.stderr.write(`taper: ${printable(message)}\n`);
}

let lastFault = { text: "", atMs: 0 };

/** Repeats of one fault are held back, since an outage fails every request alike. */
export function reportFault(error: unknown): void {
  const bug = error instanceof TaperError && error.code === "internal" && error.cause;
  const text = bug instanceof Error ? `${bug.stack}` : explain(error);
  if (text === lastFault.text && performance.now() - lastFault.atMs < QUIET_MS) return;
  lastFault = { text, atMs: performance.now() };
  notice(text);
}

export interface AuditLog {
  write(line: string): void;
  /** For log rotation. */
  reopen(): void;
  close(): void;
}

function openStream(destination: string): sonicBoom.SonicBoom {
  const fd = destination === "stdout" ? 1 : naming("auditLog", () => openSync(destination, "a", 0o600));
  return new sonicBoom.SonicBoom({ fd, sync: true, maxLength: MOST_BUFFERED }).on("error", (error) =>
    reportFault(new Error("the audit log cannot be written", { cause: error })),
  );
}

/** The lines of one turn of the event loop go out together, at its end. */
export function openAuditLog(destination: string): AuditLog {
  let stream = openStream(destination);
  let pending = "";

  function flush(): void {
    if (pending !== "") stream.write(pending);
    pending = "";
  }

  return {
    write(line) {
      if (pending === "") setImmediate(flush);
      else if (pending.length + line.length >= ATOMIC_WRITE) flush();
      pending += `${line}\n`;
    },
    reopen() {
      if (destination === "stdout") return;
      const next = openStream(destination);
      this.close();
      stream = next;
    },
    close() {
      flush();
      if (destination !== "stdout") stream.end();
    },
  };
}
