// Whether a rule is of any use in a part of the tree, before it is known which path a request stands for.

import { READ, WRITE } from "./entry.js";
import { findAllowing, findDenying } from "./match.js";
import { parsePath } from "./path.js";
import type { PathPolicy } from "./policy.js";
import type { Rule } from "./rule.js";

/** False only if `rule` allows no read and no write of `root`, or of any path below it. */
export function mayReach({ allow, deny }: Rule, root: string, { pathPrefix }: PathPolicy): boolean {
  const parsed = parsePath(root, pathPrefix);
  if ("refusal" in parsed) return true;
  const { segments } = parsed;
  const starts = allow.map(({ path, ...entry }) => ({
    ...entry,
    sla: undefined,
    path: { ...path, segments: path.segments.slice(0, segments.length) },
  }));
  const subtrees = deny.filter(({ path }) => path.below);
  return [READ, WRITE].some(
    (verb) => findAllowing(starts, verb, segments, undefined) && !findDenying(subtrees, verb, segments),
  );
}
