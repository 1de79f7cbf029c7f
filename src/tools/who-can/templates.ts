// A workload's entry may have `{claim}` segments. To reason about one, each is read as a segment of that very text.

import { type Entry, parseEntry } from "../../access/rules/entry.js";
import { escaped } from "../../access/rules/spelling.js";

const PLACEHOLDER = /\{[^{}]*\}/g;

/** The names in an entry's `{claim}` segments, in order. */
export function claimsIn(template: string): string[] {
  return (template.match(PLACEHOLDER) ?? []).map((placeholder) => placeholder.slice(1, -1));
}

/** The entry as it would be for a job whose claim `x` is the text `{x}`. */
export function withStandIns(template: string): Entry {
  // A JSON Pointer has slashes, and a segment cannot.
  const standIn = (placeholder: string): string => escaped(placeholder.replace(/[/\\]/g, "."));
  return parseEntry(template.replace(PLACEHOLDER, standIn), "allow");
}

/** For each claim of `template`, the segment of a matching path that it has to fill. */
export function claimsNeeded(template: string, segments: readonly string[]): [name: string, value: string][] {
  const names = claimsIn(template);
  return withStandIns(template)
    .path.segments.flatMap(({ text }, depth) => (/^\{.*\}$/.test(text) ? [segments[depth] ?? ""] : []))
    .slice(0, names.length)
    .map((value, index) => [names[index] ?? "", value]);
}
