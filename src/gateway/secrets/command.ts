// A secret that a command prints.

import type { RawValue } from "../../settings/values.js";
import { withErrorPrefix } from "../../support/errors.js";
import type { SecretSource } from "./source.js";
import { readSecret } from "./value.js";

/** Gives a command's standard output. It ends the command when `signal` fires. */
export type Run = (signal: AbortSignal) => Promise<RawValue>;

const TIMEOUT_MS = 30_000;

export function commandSource(run: Run, lifetimeMs: number): SecretSource {
  return {
    field: "secretCommand",
    timeoutMs: TIMEOUT_MS,
    async fetch(signal) {
      const output = await run(signal);
      return { value: withErrorPrefix("its output", () => readSecret(output)), lifetimeMs, expires: false };
    },
  };
}
