import { parsePath, withoutQuery } from "../access/rules/path.js";
import { TaperError } from "../support/errors.js";

/** Where the first `count` segments of `path` end. */
function endOfSegments(path: string, count: number): number {
  let end = 0;
  for (let left = count; left > 0 && end >= 0; left--) end = path.indexOf("/", end + 1);
  return end < 0 ? path.length : end;
}

/**
 * Gives the function that takes `prefix` off a target.
 * Every server must find the prefix there, however it reads the path, so that part may have nothing ambiguous.
 * The rest is left as it was written, for `decide` to read.
 */
export function prefixRemover(prefix: readonly string[]): (target: string) => string {
  if (prefix.length === 0) return (target) => target;
  const usual = `/${prefix.map(encodeURIComponent).join("/")}`;
  return (target) => {
    const path = withoutQuery(target);
    const end = endOfSegments(path, prefix.length);
    const head = path.slice(0, end);
    if (head !== usual) {
      const parsed = parsePath(head, prefix);
      if ("refusal" in parsed) throw new TaperError("denied", parsed.refusal);
    }
    return end < path.length ? target.slice(end) : `/${target.slice(end)}`;
  };
}
