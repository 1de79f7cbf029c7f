// Keeps a caller from overriding the fixed query of an upstream's `url`, by any name that a server may take for one of its.

import { TaperError } from "../support/errors.js";
import { quote } from "../support/text.js";
import { unescaped } from "./escapes.js";

/** Letters that Java and .NET take for k, s and i when they ignore case: escaped, or as Windows-1252 reads their bytes. */
const LOOKALIKES =
  /(%e2%84%aa|%u212a|\xe2\u201e\xaa)|(%c5%bf|%u017f|\xc5\xbf)|%c4%b[01]|%u013[01]|\xc4[\xb0\xb1]/gi;
/** Where a server may end a name: `a[b]` and `a.b` are parts of `a`, `a[0]` is an item of it, and PHP stops at a NUL. */
const END_OF_PART = /\[\d+\]|[[\]\0]/g;

/**
 * The same fields, with only letters and digits, and a dot after each part of a name. Servers ignore case, read other
 * signs as _, and take `readOnly` for `read_only`.
 */
function folded(fields: string): string {
  return unescaped(fields.replace(LOOKALIKES, (_, k, s) => (k ? "k" : s ? "s" : "i")))
    .toLowerCase()
    .replace(END_OF_PART, ".")
    .replace(/[^a-z0-9.&;=]+/g, "");
}

/**
 * Matches a folded field that overrides `name`. With `filter[org]` fixed, `filter` and `filter[org][]` do, and
 * `filter[state]` does not. A dot may be anywhere, since PHP reads it as _.
 */
function overriding(name: string): RegExp {
  const parts = folded(name).split(".").filter(Boolean);
  // All names with no ASCII letter or digit fold alike.
  if (parts.length === 0) return /^\.*=/;
  const spelt = (count: number): string => [...parts.slice(0, count).join("")].join("\\.*");
  const parents = parts.map((_, at) => `|${spelt(at + 1)}\\.*(?:=|$)`).join("");
  return new RegExp(`^\\.*(?:${spelt(parts.length)}(?:[.=]|$)${parents})`);
}

export function fieldName(field: string): string {
  return field.replace(/=.*/, "");
}

export class FixedFields {
  readonly #fixed: readonly { name: string; overriding: RegExp }[];

  constructor(query: string) {
    const names = query.split("&").filter(Boolean).map(fieldName);
    this.#fixed = names.map((name) => ({ name, overriding: overriding(name) }));
  }

  /** Some servers also end a field at a semicolon. */
  assertNoneIn(fields: string): void {
    for (const field of folded(fields).split(/[&;]/)) {
      const fixed = this.#overriddenBy(field);
      if (fixed !== undefined)
        throw new TaperError("denied", `the field ${quote(fixed)} is fixed for this upstream`);
    }
  }

  /**
   * A query, less the fields that are fixed. Those are dropped and not refused, since a client may always send one, or
   * follow a link that repeats it.
   */
  removeFrom(query: string): string {
    const isFree = folded(query)
      .split("&")
      .map((field) => this.#overriddenBy(field) === undefined);
    const kept = query
      .split("&")
      .filter((_, at) => isFree[at])
      .join("&");
    if (kept.includes(";")) this.assertNoneIn(kept);
    return kept;
  }

  #overriddenBy(foldedField: string): string | undefined {
    return this.#fixed.find(({ overriding }) => overriding.test(foldedField))?.name;
  }
}
