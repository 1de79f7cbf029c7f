// Keeps a caller from overriding the fixed query of an upstream's `url`, by any name that a server may take for one of its.

import { TaperError } from "../support/errors.js";
import { quote } from "../support/text.js";
import { unescaped } from "./escapes.js";

/** Letters that Java and .NET take for k, s and i when they ignore case: escaped, or as Windows-1252 reads their bytes. */
const LOOKALIKES =
  /(%e2%84%aa|%u212a|\xe2\u201e\xaa)|(%c5%bf|%u017f|\xc5\xbf)|%c4%b[01]|%u013[01]|\xc4[\xb0\xb1]/gi;
/** Where a server may end a name: `a[b]` and `a.b` are parts of `a`, and PHP stops at a NUL. */
const END_OF_STEM = /[[\].\0]/;

/**
 * The parts of a name, with only their letters and digits. Servers ignore case, read other signs as _, and take
 * `readOnly` for `read_only`. `a[0]` and `a[1]` are items of one list.
 */
function partsOf(name: string): string[] {
  return unescaped(name.replace(LOOKALIKES, (_, k, s) => (k ? "k" : s ? "s" : "i")))
    .toLowerCase()
    .replace(/\[\d+\]/g, "[]")
    .split(END_OF_STEM)
    .map((part) => part.replace(/[^a-z0-9]+/g, ""));
}

/** Whether the first few of `parts` spell `name`. */
function startsWithName(parts: readonly string[], name: string): boolean {
  let stem = "";
  for (const part of parts) {
    stem += part;
    if (stem.length >= name.length) break;
  }
  return stem === name;
}

export function fieldName(field: string): string {
  const end = field.indexOf("=");
  return end < 0 ? field : field.slice(0, end);
}

export class FixedFields {
  readonly #fixed: readonly { name: string; parts: string[]; folded: string }[];

  constructor(query: string) {
    const names = query.split("&").filter(Boolean).map(fieldName);
    this.#fixed = names.map((name) => ({ name, parts: partsOf(name), folded: partsOf(name).join("") }));
  }

  /** Some servers also end a field at a semicolon. */
  assertNoneIn(fields: string): void {
    for (const field of fields.split(/[&;]/)) this.assertFree(fieldName(field));
  }

  assertFree(name: string): void {
    const fixed = this.#overriddenBy(name);
    if (fixed !== undefined)
      throw new TaperError("denied", `the field ${quote(fixed)} is fixed for this upstream`);
  }

  /**
   * A query, less the fields that are fixed. Those are dropped and not refused, since a client may always send one, or
   * follow a link that repeats it.
   */
  removeFrom(query: string): string {
    const kept = query
      .split("&")
      .filter((field) => this.#overriddenBy(fieldName(field)) === undefined)
      .join("&");
    if (kept.includes(";")) this.assertNoneIn(kept);
    return kept;
  }

  /** With `filter[org]` fixed, `filter` and `filter[org][]` override it, and `filter[state]` does not. */
  #overriddenBy(name: string): string | undefined {
    if (name === "") return undefined;
    const parts = partsOf(name);
    const folded = parts.join("");
    return this.#fixed.find(
      (fixed) => startsWithName(parts, fixed.folded) || startsWithName(fixed.parts, folded),
    )?.name;
  }
}
