// The ways in which servers read an ambiguous path. A proxy and the server behind it may each take some of the steps
// below, in any order, so a reading is the result of any sequence of those steps.

import { ambiguous, type ParsedPath, type Refusal, withoutPrefix, withoutQuery } from "./path.js";
import { isDotSegment } from "./spelling.js";
import { WORK_LIMITS } from "./work-limits.js";

/** Separates segments during the steps, so that a decoded slash can stay inside a segment. No valid path contains it. */
const BREAK = "\n";

const STEPS: readonly ((path: string) => string)[] = [
  (path) => path.replaceAll("/", BREAK),
  (path) => path.replaceAll("\\", BREAK),
  (path) => path.replace(/\n+/g, BREAK),
  // A semicolon starts parameters: of each segment, of the last one only, or of the whole path.
  (path) => path.replace(/;[^\n]*/g, ""),
  (path) => upTo(path, path.indexOf(";", path.lastIndexOf(BREAK))),
  (path) => upTo(path, path.indexOf(";")),
];

const ESCAPE = /%[0-9a-f]{2}/gi;
const ESCAPES = /(?:%[0-9a-f]{2})+/gi;
const ESCAPED_CHARACTER = /%[0-7][0-9a-f]|%[c-f][0-9a-f](?:%[89ab][0-9a-f]){1,3}/gi;
const ESCAPED_CONTROL = /%[01][0-9a-f]|%7f|%c2%[89][0-9a-f]|%e2%80%a[89]/i;
/** Old decoders take `%c0%af` for a slash. */
const OVERLONG = /%c[01]%[0-9a-f]{2}|%e0%[89][0-9a-f]|%f0%8[0-9a-f]/i;
const FORGIVING = new TextDecoder("utf-8", { ignoreBOM: true });

function upTo(path: string, end: number): string {
  return end < 0 ? path : path.slice(0, end);
}

function byteOf(written: string): number {
  return Number.parseInt(written.slice(-2), 16);
}

function forgivingly(escapes: string): string {
  return FORGIVING.decode(Uint8Array.from(escapes.match(ESCAPE) ?? [], byteOf));
}

/** Where escapes are not UTF-8, as in `100%effort`, a server replaces them, leaves them, or takes them for Latin-1. */
function decodings(path: string): string[] {
  const replacing = path.replace(ESCAPES, forgivingly);
  if (!replacing.includes("\ufffd")) return [replacing];
  const leaving = path.replace(ESCAPED_CHARACTER, (escapes) => {
    const character = forgivingly(escapes);
    return character.includes("\ufffd") ? escapes : character;
  });
  return [replacing, leaving, path.replace(ESCAPE, (written) => String.fromCharCode(byteOf(written)))];
}

const TOO_MANY = ambiguous("too many readings to judge");

/** Every text that a server may make of the path, each decoded at least once. */
function textsOf(written: string): Set<string> | Refusal {
  let characters = 0;
  const [sent, decoded] = [new Set([written.replaceAll("/", BREAK)]), new Set<string>()];
  // A loop over a set also visits what is added meanwhile, so this runs until no step gives a new text.
  for (const texts of [sent, decoded]) {
    for (const text of texts) {
      characters += text.length;
      if (decoded.size > WORK_LIMITS.readings || characters > WORK_LIMITS.readingCharacters) return TOO_MANY;
      if (ESCAPED_CONTROL.test(text)) return ambiguous("a control or line-separator character");
      if (OVERLONG.test(text)) return ambiguous("a bad escape");
      for (const step of STEPS) texts.add(step(text));
      for (const next of decodings(text)) decoded.add(next);
    }
  }
  return decoded;
}

function segmentsOf(text: string, prefix: readonly string[] | undefined): ParsedPath {
  // A URL parser takes what follows two slashes for a host.
  if (text.startsWith(BREAK + BREAK)) return ambiguous("an empty first segment in one reading");
  const segments = text.slice(1).split(BREAK);
  if (segments.at(-1) === "") segments.pop();
  return segments.some(isDotSegment)
    ? ambiguous("a dot segment in one reading")
    : withoutPrefix(segments, prefix);
}

/**
 * For a target that `parsePath` says has readings: the segments after `prefix` in each one.
 * A segment may be empty, or hold a slash.
 */
export function readingsOf(
  target: string,
  prefix?: readonly string[],
): { readonly readings: readonly (readonly string[])[] } | Refusal {
  const texts = textsOf(withoutQuery(target));
  if ("refusal" in texts) return texts;

  const readings: (readonly string[])[] = [];
  let segments = 0;
  for (const text of texts) {
    const path = segmentsOf(text, prefix);
    if ("refusal" in path) return path;
    segments += path.segments.length;
    if (segments > WORK_LIMITS.readingSegments) return TOO_MANY;
    readings.push(path.segments);
  }
  return { readings };
}
