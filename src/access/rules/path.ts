// Splits and decodes a request's path. A path that two servers could read differently is refused here, since Taper
// cannot know which server is behind it.

import { utf8 } from "../../support/bytes.js";
import { isDotSegment } from "./spelling.js";

export interface Refusal {
  readonly refusal: string;
  /** Set if the path can still be allowed under `ambiguousPaths: every-reading` (see readings.ts). */
  readonly hasReadings?: true;
}

export type ParsedPath = { readonly segments: readonly string[] } | Refusal;

const MAX_PATH_BYTES = 16 * 1024;

const PLAIN = /^[\w/.~@+=-]*$/;

const CONTROL = /[\p{Cc}\p{Zl}\p{Zp}]/u;

const AMBIGUITIES: readonly (readonly [RegExp, string])[] = [
  [/%[0-9a-f]{2}/i, "a doubled escape"],
  [/\\/, "a backslash"],
  [/;/, "a semicolon"],
];

export function ambiguous(cause: string): Refusal {
  return { refusal: `the path is ambiguous: it has ${cause}` };
}

function readManyWays(cause: string): Refusal {
  return { ...ambiguous(cause), hasReadings: true };
}

function isTooLong(path: string): boolean {
  // One UTF-16 unit is from one to three bytes, so most paths need no encoding to tell.
  if (3 * path.length <= MAX_PATH_BYTES) return false;
  return path.length > MAX_PATH_BYTES || utf8(path).length > MAX_PATH_BYTES;
}

function decodeOnce(path: string): string | Refusal {
  if (PLAIN.test(path)) return path;
  if (path.includes("#")) return ambiguous("a fragment");
  let decoded: string;
  try {
    decoded = decodeURIComponent(path);
  } catch {
    return ambiguous("a bad escape");
  }
  if (CONTROL.test(decoded)) return ambiguous("a control or line-separator character");
  if (/\p{Cs}/u.test(decoded)) return ambiguous("a broken character");
  if (/%2f/i.test(path)) return readManyWays("an encoded slash");
  const found = AMBIGUITIES.find(([sign]) => sign.test(decoded));
  return found ? readManyWays(found[1]) : decoded;
}

export function withoutQuery(target: string): string {
  const query = target.indexOf("?");
  return query < 0 ? target : target.slice(0, query);
}

export function withoutPrefix(segments: readonly string[], prefix?: readonly string[]): ParsedPath {
  if (!prefix?.length) return { segments };
  if (prefix.some((segment, depth) => segment !== segments[depth])) {
    return { refusal: "the path is outside pathPrefix" };
  }
  return { segments: segments.slice(prefix.length) };
}

/** The decoded segments of `target` that follow `prefix`. */
export function parsePath(target: string, prefix?: readonly string[]): ParsedPath {
  if (!target.startsWith("/")) return { refusal: "the path does not start with /" };
  const written = withoutQuery(target);
  if (isTooLong(written)) return { refusal: `the path is longer than ${MAX_PATH_BYTES / 1024} KiB` };
  const path = decodeOnce(written);
  if (typeof path !== "string") return path;
  const segments: string[] = [];
  for (let start = 1; start < path.length; ) {
    const slash = path.indexOf("/", start);
    const segment = path.slice(start, slash < 0 ? undefined : slash);
    if (segment === "") return readManyWays("an empty segment");
    if (isDotSegment(segment)) return ambiguous("a dot segment");
    segments.push(segment);
    start += segment.length + 1;
  }
  return withoutPrefix(segments, prefix);
}
