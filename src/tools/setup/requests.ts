// The ordinary request that makes each change, and a look ahead at whether the server will take it.

import { beyondRule } from "../../access/containment/excess.js";
import { decide } from "../../access/rules/decide.js";
import { parseRule } from "../../access/rules/rule.js";
import type { TaperClient } from "../../client/index.js";
import { fieldsChangedBy } from "../../contract/changes.js";
import { type Definition, KINDS, rightsNeeded } from "../../contract/records.js";
import { invalid, messageOf, type TaperError } from "../../support/errors.js";
import { ask, crossingQuery } from "../calls.js";
import { recordAnswer, ruleOf, titleOf } from "../records.js";
import type { Setup } from "./file.js";
import type { Change, Plan } from "./plan.js";

export function pathOf(setup: Setup, { action, kind, name }: Change): string {
  const asksConsent = action !== "delete" && (kind === "roles" || kind === "users");
  return `${KINDS[kind].path}/${setup.organization}/${name}${asksConsent ? crossingQuery(setup) : ""}`;
}

/** The body of the PUT. It names the version that was read, so that a change made since is not overwritten unseen. */
export function bodyOf({ kind, before, after = {}, differences }: Change): object {
  const audience = after.audience?.length ? after.audience : null;
  const definition: Omit<Definition, "audience"> & { audience: unknown } = {
    ...after,
    audience,
    manage: after.manage && !audience,
  };
  if (kind === "workloads") return definition;
  const changed = fieldsChangedBy(differences);
  const resourceVersion = before?.resourceVersion;
  if (kind === "roles") {
    // The server would take the same entries in another order for a new rule.
    const { accessRule } = before && !changed.has("accessRule") ? before : after;
    return { accessRule, comment: after.comment, resourceVersion: resourceVersion ?? "" };
  }
  // Users and keys keep the fields that are left out, so only the changed ones are sent.
  // An audience hides the stored value of `manage`, so a change of audience sends `manage` too.
  if (changed.has("audience")) changed.add("manage");
  const sent = Object.entries(definition).filter(([field]) => changed.has(field));
  return { ...Object.fromEntries(sent.map(([field, value]) => [field, value ?? null])), resourceVersion };
}

export function errorIn({ errorAt }: Setup, change: Change, message: string): TaperError {
  return change.after
    ? errorAt([change.kind, change.name], message)
    : invalid(`${titleOf(change)}: ${message}`);
}

/** Finds the refusals that can be foreseen, before anything is changed. The server still judges each request. */
export async function assertApplicable(client: TaperClient, plan: Plan): Promise<void> {
  const { setup, current, wanted } = plan;
  const own = parseRule(plan.caller.accessRule);
  for (const change of plan.changes) {
    const { action, kind, before, after } = change;
    for (const request of rightsNeeded(kind, action, { ...change, organization: setup.organization })) {
      const { allowed, reason } = decide(own, request);
      if (!allowed) throw errorIn(setup, change, `you may not ${action} it: ${reason}`);
    }
    if (kind === "workloads") {
      // Only the server knows its identity providers, and what each needs of a workload's claims.
      if (!after) continue;
      await ask(client, recordAnswer, "PUT", `${pathOf(setup, change)}?dryRun=true`, bodyOf(change)).catch(
        (error: unknown) => Promise.reject(errorIn(setup, change, messageOf(error))),
      );
      continue;
    }
    // Anyone who may delete a key may do so, however strong it is.
    const judgesOld = before && !(kind === "apiKeys" && action === "delete");
    const rules = {
      "its present rule": judgesOld && ruleOf(before, current.roles),
      "its rule": after && ruleOf(after, wanted.roles),
    };
    for (const [whose, rule] of Object.entries(rules)) {
      const excess = rule && (await beyondRule(parseRule(rule), own));
      if (excess) throw errorIn(setup, change, `${whose} goes beyond your own rights: ${excess}`);
    }
  }
}
