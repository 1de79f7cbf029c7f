// How a segment is written in an entry. Each has one canonical spelling, in ASCII, so that it fits in a header or an OAuth scope.

/** Characters that a segment of an entry cannot contain, even escaped. */
export const UNSPELLABLE = /[/\\\p{Cc}\p{Cs}\p{Zl}\p{Zp}]/u;

const NEEDS_ESCAPE = /[^\w.~@+=-]+/g;
/** encodeURIComponent leaves these as they are. */
const SPARED = /[!'()*]/g;

/** Percent-encodes one segment. `text` must have no lone surrogate. */
export function escaped(text: string): string {
  return text.replace(NEEDS_ESCAPE, (run) =>
    encodeURIComponent(run).replace(SPARED, (sign) => `%${sign.charCodeAt(0).toString(16).toUpperCase()}`),
  );
}

/** The path that has these decoded segments. */
export function pathOf(segments: readonly string[]): string {
  return `/${segments.map(escaped).join("/")}`;
}

export function isDotSegment(text: string): boolean {
  return text === "." || text === "..";
}

/** The segment that stands for `value` and nothing else, or undefined when no segment can. */
export function literalSegment(value: string): string | undefined {
  return value === "" || isDotSegment(value) || UNSPELLABLE.test(value) ? undefined : escaped(value);
}

/** A git host serves one repository under its name, and under its name with this. */
export const GIT_SUFFIX = ".git";
