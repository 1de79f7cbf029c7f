// Whether a rule gives its holder access to users, API keys, tokens or its own provider key.

import { beyondRule } from "../access/containment/excess.js";
import { type AccessRule, parseRule } from "../access/rules/rule.js";

const MANAGEMENT = [
  "all:/users/*",
  "all:/apikeys/*",
  "all:/tokens/*",
  "write:/system/purge",
  "write:/system/unbound",
];

async function reaches(rule: AccessRule, places: string[]): Promise<boolean> {
  return (await beyondRule(parseRule(rule), parseRule({ allow: ["all:*"], deny: places }))) !== undefined;
}

/** `subject` is asked for only when the answer depends on it. */
export async function reachesManagement(rule: AccessRule, subject: () => Promise<string>): Promise<boolean> {
  if (await reaches(rule, MANAGEMENT)) return true;
  if (!(await reaches(rule, ["write:/services/*"]))) return false;
  // An API key's subject has a colon, which an entry can match only with a wildcard.
  return reaches(rule, [`write:/services/${(await subject()).replace(":", "*")}`]);
}
