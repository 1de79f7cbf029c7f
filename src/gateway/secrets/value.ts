// What a secret may look like.

import { type RawValue, text } from "../../settings/values.js";
import { invalid } from "../../support/errors.js";

/** A shorter one would turn up in replies by chance, and be masked there. */
export const SHORTEST_SECRET = 8;
const LONGEST_SECRET = 8192;

export const SCHEME = /^(?:bearer|basic|token) +/i;
/** Base64 has = only at its end. */
const ASSIGNMENT = /^(?:export +|set +|\$env:)?[a-z_][\w.-]* *= *[^= ]/i;
const HEADER_LINE = /^[a-z][\w-]*: /i;

export function readSecret(raw: RawValue): string {
  const secret = text(raw);
  if (/[^ -~]/.test(secret)) throw invalid("the secret must be one line of printable ASCII");
  if (secret.length < SHORTEST_SECRET || secret.length > LONGEST_SECRET)
    throw invalid(`the secret must have from ${SHORTEST_SECRET} to ${LONGEST_SECRET} characters`);
  return secret;
}

/**
 * What was probably copied along with a secret. A real one can look like any of these, so it is only a warning.
 * `wholeOf` names the headers whose whole value it is.
 */
export function slipIn(secret: string, wholeOf: readonly string[] = []): string | undefined {
  const slip = (start: string): string =>
    `the secret starts with ${start}, which is sent as part of it; it should probably hold the key alone`;
  if (SCHEME.test(secret) && !wholeOf.some((name) => name.endsWith("authorization")))
    return slip("a scheme such as 'Bearer '");
  if (/^["'`]/.test(secret)) return slip("a quote");
  if (/^\{ *"/.test(secret)) return slip("JSON");
  if (ASSIGNMENT.test(secret) && !wholeOf.includes("cookie")) return slip("NAME=");
  return HEADER_LINE.test(secret) ? slip("'Name: '") : undefined;
}
