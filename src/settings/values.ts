// Readers for the kinds of value that settings have.

import { type Network, parseNetwork } from "../access/address.js";
import { parsePath } from "../access/rules/path.js";
import { LIFETIME_UNITS, parseDuration } from "../access/time.js";
import { invalid } from "../support/errors.js";
import { parseJson } from "../support/json.js";
import { decodeText, knownName, quote } from "../support/text.js";

/** Bytes come from a file, text from anywhere else. */
export type RawValue = string | Uint8Array;
export type Reader<T> = (raw: RawValue) => T;

const LONGEST_LIST = 1000;
const SHORTEST_SECRET = 32;
const CENTURY = 100 * 365 * 86_400;

/** Anything else, such as a promise that was not awaited, would become a secret that everyone knows. */
export function toRaw(value: unknown): RawValue | undefined {
  if (value === undefined || value === null) return undefined;
  if (typeof value === "string" || value instanceof Uint8Array) return value;
  if (typeof value === "number" || typeof value === "boolean" || Array.isArray(value))
    return JSON.stringify(value);
  throw invalid("must be text, bytes, a number, a boolean or a list");
}

/** Keeps spaces, which a password may have, but not the line ends and blank lines that an editor adds. */
export function exactText(raw: RawValue): string {
  const lines = (typeof raw === "string" ? raw : decodeText(raw)).split(/\r\n?|\n/);
  const value = lines.slice(0, lines.findLastIndex((line) => line.trim() !== "") + 1).join("\n");
  if (value === "") throw invalid("is empty");
  if (/[^\P{Cc}\t\n]/u.test(value)) throw invalid("has a control character");
  return value;
}

export function text(raw: RawValue): string {
  return exactText(raw).trim();
}

export function longSecret(raw: RawValue): string {
  const secret = exactText(raw);
  if (secret.length < SHORTEST_SECRET) throw invalid(`must have at least ${SHORTEST_SECRET} characters`);
  return secret;
}

export function integer(least: number, most: number): Reader<number> {
  return (raw) => {
    const value = /^[+-]?\d+$/.test(text(raw)) ? Number(text(raw)) : Number.NaN;
    if (value >= least && value <= most) return value;
    throw invalid(`${quote(text(raw))} is not a whole number from ${least} to ${most}`);
  };
}

export function positiveOr(fallback: number, read: Reader<number>): Reader<number> {
  return (raw) => (/^(-\d+|0+)$/.test(text(raw)) ? fallback : read(raw));
}

export function oneOf<const Name extends string>(...names: Name[]): Reader<Name> {
  return (raw) => knownName(text(raw), names);
}

export function flag(raw: RawValue): boolean {
  return ["true", "1", "yes", "on"].includes(oneOf("true", "false", "1", "0", "yes", "no", "on", "off")(raw));
}

/** A duration, or a bare number of seconds. */
export function seconds(least: number): Reader<number> {
  return (raw) => {
    const written = text(raw);
    const bare = /^\d+(\.\d+)?$/.test(written);
    const value = parseDuration(bare ? `${written}s` : written, { ...LIFETIME_UNITS, ms: 0.001 });
    if (value < least || value > CENTURY)
      throw invalid(`${quote(written)} is not from ${least}s to 100 years`);
    return value;
  };
}

export function lifetime(raw: RawValue): number {
  return Math.floor(seconds(1)(raw));
}

/** Separated by commas or white space, or a JSON list. May be empty. */
export function list(raw: RawValue): string[] {
  const written = (typeof raw === "string" ? raw : decodeText(raw)).trim();
  if (!written.startsWith("[")) return written.split(/[\s,]+/).filter(Boolean);
  const items = parseJson(written) as unknown[];
  if (items.length > LONGEST_LIST) throw invalid(`has more than ${LONGEST_LIST} entries`);
  if (items.every((item) => typeof item === "string")) return items;
  throw invalid("must be a string or a list of strings");
}

export function networks(raw: RawValue): Network[] {
  return list(raw).map(parseNetwork);
}

function httpUrl(written: string): URL {
  const url = URL.canParse(written) ? new URL(written) : undefined;
  if (!url || !/^https?:$/.test(url.protocol) || url.search || url.hash || url.username || url.password) {
    throw invalid("must be an http or https URL with no credentials, query or fragment");
  }
  return url;
}

export function baseUrl(raw: RawValue): string {
  return httpUrl(text(raw)).href.replace(/\/$/, "");
}

export function origins(raw: RawValue): string[] {
  return list(raw).map((written) => {
    if (written === "*") return written;
    const url = httpUrl(written);
    if (url.pathname !== "/") throw invalid(`${quote(written)} has a path, which an origin does not`);
    return url.origin;
  });
}

export function pathSegments(raw: RawValue): readonly string[] {
  const path = parsePath(text(raw));
  if ("refusal" in path) throw invalid(path.refusal);
  return path.segments;
}
