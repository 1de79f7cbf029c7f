// What a workload asks of the claims in an identity token. No message here says what was wanted.

import { invalid } from "../../support/errors.js";
import { quote } from "../../support/text.js";

export type ClaimValue = string | number | boolean;

/** By a claim's name or JSON Pointer: the value that it must have, or a list of alternatives. */
export type WantedClaims = Readonly<Record<string, ClaimValue | readonly ClaimValue[]>>;

/** The payload of an identity token. */
export type Claims = Readonly<Record<string, unknown>>;

const LONGEST_NAME = 128;

/** GitHub runs these with the repository's identity, though a stranger's pull request can start them. */
const RISKY_EVENTS: readonly unknown[] = ["pull_request_target", "workflow_run"];

/** The steps from the top of a token to a claim. A name that starts with a slash is a JSON Pointer (RFC 6901). */
export function stepsTo(name: string): string[] {
  if (!name.startsWith("/")) return [name];
  const steps = name.slice(1).split("/");
  return steps.map((step) => step.replaceAll("~1", "/").replaceAll("~0", "~"));
}

export function assertClaimName(name: string): void {
  if (name === "" || name.length > LONGEST_NAME || name !== name.trim() || /[\p{Cc}\p{Cs}]/u.test(name)) {
    throw invalid(`${quote(name)} is not a claim's name: 1-${LONGEST_NAME} characters, with no outer spaces`);
  }
  if (name.startsWith("/") && /~(?![01])/.test(name)) {
    throw invalid(`${quote(name)} is not a JSON Pointer; write ~ as ~0`);
  }
}

/** Undefined if the token lacks it. Only what the token itself holds counts, so not the `length` of a list. */
export function claimAt(claims: Claims, name: string): unknown {
  return stepsTo(name).reduce<unknown>(
    (within, step) =>
      typeof within === "object" && Object.prototype.propertyIsEnumerable.call(within ?? {}, step)
        ? (within as Claims)[step]
        : undefined,
    claims,
  );
}

function isExact(wanted: WantedClaims[string]): boolean {
  return ![wanted].flat().some((value) => typeof value === "string" && value.includes("*"));
}

/** The earliest place for each inner part is always the best, so nothing is tried twice however many stars there are. */
function matchesParts(text: string, prefix: string, inner: readonly string[], suffix: string): boolean {
  if (!text.startsWith(prefix) || !text.endsWith(suffix)) return false;
  let at = prefix.length;
  for (const part of inner) {
    const found = text.indexOf(part, at);
    if (found < 0) return false;
    at = found + part.length;
  }
  return at + suffix.length <= text.length;
}

function matchesAny(wanted: ClaimValue, members: readonly unknown[]): boolean {
  if (typeof wanted !== "string" || !wanted.includes("*")) return members.includes(wanted);
  const [prefix = "", ...inner] = wanted.split(/\*+/);
  const suffix = inner.pop() ?? "";
  return members.some((actual) => typeof actual === "string" && matchesParts(actual, prefix, inner, suffix));
}

function kindOf(value: unknown): string {
  if (Array.isArray(value)) return "a list";
  if (value === null) return "null";
  if (typeof value === "object") return "an object";
  return typeof value === "string" ? "text" : `a ${typeof value}`;
}

/** What `wanted` asks of GitHub's `event_name`. */
export function wantedEvents(wanted: WantedClaims): unknown[] {
  return [wanted.event_name ?? [], wanted["/event_name"] ?? []].flat();
}

/** Why `claims` do not satisfy `wanted`, if they do not. A claim that is a list matches by any of its members. */
export function claimsRefusal(
  wanted: WantedClaims,
  claims: Claims,
  whose = "the workload's",
): string | undefined {
  // Exact claims go first, since a stranger who fails on one of those cannot probe the patterns.
  const inOrder = Object.entries(wanted).sort(([, a], [, b]) => Number(isExact(b)) - Number(isExact(a)));
  for (const [name, values] of inOrder) {
    const actual = claimAt(claims, name);
    if (actual === undefined) return `the identity token has no claim ${quote(name)}`;
    const members = [actual].flat();
    if (![values].flat().some((value) => matchesAny(value, members))) {
      return `the claim ${quote(name)} does not match ${whose}; the identity token has it as ${kindOf(actual)}`;
    }
  }
  const event = claims.event_name;
  if (RISKY_EVENTS.includes(event) && !wantedEvents(wanted).includes(event)) {
    return `the claim 'event_name' is ${event}, which a workload admits only if its claims name that event`;
  }
  return undefined;
}
