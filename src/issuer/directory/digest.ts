import { fingerprint } from "../../support/bytes.js";

/**
 * Stands for a record's content, as its version or its credential id, so that neither needs storing.
 * Clients and unexpired tokens hold these digests, so what goes into one, and in which order, must never change.
 */
export function digestOf(content: unknown): string {
  return fingerprint(JSON.stringify(content)).slice(0, 32);
}
