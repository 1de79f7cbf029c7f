import { mkdtempSync } from "node:fs";
import { join, resolve } from "node:path";
import { inject } from "vitest";

export const ROOT = resolve(import.meta.dirname, "../..");

/** A new folder, which the run removes when it ends. */
export const scratch = () => mkdtempSync(join(inject("scratch"), "t-"));
