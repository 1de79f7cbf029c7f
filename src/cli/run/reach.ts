// Which of a gateway's upstreams a rule is of any use for.

import { beyondRule } from "../../access/containment/excess.js";
import { type AccessRule, parseRule } from "../../access/rules/rule.js";
import { notice } from "../../runtime/node/observing/log.js";

/** False only if the rule allows nothing at the upstream `name`. */
export async function reachesUpstream(rule: AccessRule, name: string): Promise<boolean> {
  const allButUpstream = parseRule({ allow: ["all:*"], deny: [`all:/upstreams/${name}/*`] });
  return (await beyondRule(parseRule(rule), allButUpstream)) !== undefined;
}

export async function warnIfNoneReached(rule: AccessRule, names: readonly string[]): Promise<void> {
  for (const name of names) if (await reachesUpstream(rule, name)) return;
  notice(
    `warning: the command's rule allows nothing at ${names.join(" or ")}; an entry for an upstream looks like all:${names[0]}`,
  );
}
