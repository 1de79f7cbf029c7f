// An `update` command replaces the parts of a record that its flags name, and keeps the others.

import type { AccessRule } from "../../access/rules/rule.js";
import { invalid } from "../../support/errors.js";
import type { RuleOptions } from "../options.js";

/** `Options`, where each of `Lists` also has a `--no-…` flag. That gives `false`, which stands for an empty list. */
export type Emptiable<Options, Lists extends keyof Options> = Omit<Options, Lists> &
  Partial<Record<Lists, string[] | false>>;

export type RuleUpdate = Emptiable<Pick<RuleOptions, "allow" | "deny">, "deny">;

export const NO_DENY = ["--no-deny", "remove every deny entry"] as const;

export function emptied(list: string[] | false | undefined): string[] | undefined {
  return list === false ? [] : list;
}

export function changesRule({ allow, deny }: RuleUpdate): boolean {
  return allow !== undefined || deny !== undefined;
}

export function updatedRule(
  current: AccessRule | undefined,
  { allow, deny }: RuleUpdate,
): Partial<AccessRule> {
  return { allow: allow ?? current?.allow, deny: emptied(deny) ?? current?.deny };
}

export function assertChangesRuleOrComment(options: RuleUpdate & { readonly comment?: string }): void {
  if (!changesRule(options) && options.comment === undefined)
    throw invalid("give --allow, --deny, --no-deny or --comment");
}
