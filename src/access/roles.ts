// A user's rule is their own rule joined with those of their roles: the allow lists together, and the deny lists together.

import { invalid } from "../support/errors.js";
import type { QualifiedName } from "./names.js";
import { MAX_ENTRIES, MAX_LIST_BYTES } from "./rules/entry.js";
import type { AccessRule } from "./rules/rule.js";

export const MOST_ROLES = 16;

export interface Role extends QualifiedName {
  readonly accessRule: AccessRule;
  readonly comment: string;
}

/** Repeats count towards the limit, so that reading a user's roles costs no more than reading one rule. */
export function joinRules(own: AccessRule, roles: readonly Pick<Role, "accessRule">[]): AccessRule {
  if (roles.length === 0) return own;
  const join = (list: keyof AccessRule): string[] => {
    const entries = [own[list], ...roles.map(({ accessRule }) => accessRule[list])].flat();
    if (entries.length <= MAX_ENTRIES && entries.join("").length <= MAX_LIST_BYTES)
      return [...new Set(entries)];
    throw invalid(
      `the user's own ${list} list and their roles' have more than ${MAX_ENTRIES} entries or ${MAX_LIST_BYTES / 1024} KiB together`,
    );
  };
  return { allow: join("allow"), deny: join("deny") };
}
