// Finds out whether the server would take each step of a plan, before anything is changed.

import { beyondRule } from "../../access/containment/excess.js";
import { decide } from "../../access/rules/decide.js";
import { parseRule } from "../../access/rules/rule.js";
import type { TaperClient } from "../../client/index.js";
import {
  type DryRunAnswer,
  type DryRunStep,
  dryRunAnswer,
  MOST_DRY_RUN_BYTES,
  MOST_STEPS,
} from "../../contract/dry-run.js";
import { governingPath, KIND_NAMES, rightsNeeded } from "../../contract/records.js";
import { utf8 } from "../../support/bytes.js";
import { messageOf } from "../../support/errors.js";
import { ask } from "../calls.js";
import { recordAnswer, ruleOf } from "../records.js";
import { hasStatus } from "../refusals.js";
import { inOrder, type Step } from "./order.js";
import type { Plan } from "./plan.js";
import { bodyOf, errorIn, makesUser, newPassword, pathOf } from "./requests.js";

/** For what a dry run's body has beside its steps. */
const ENVELOPE_BYTES = 1024;

/** Whether the caller may change none of the organisation's records, as suits a pull request. */
async function onlyReads({ caller, setup }: Plan): Promise<boolean> {
  const paths = new Set(KIND_NAMES.map((kind) => governingPath(kind, { organization: setup.organization })));
  const deny = [...paths].flatMap((path) => ["write", "delete"].map((verb) => `${verb}:${path}/*`));
  return !(await beyondRule(parseRule(caller.accessRule), parseRule({ allow: ["all:*"], deny })));
}

function assertMayAsk({ caller, setup }: Plan, steps: readonly Step[]): void {
  const own = parseRule(caller.accessRule);
  for (const step of steps) {
    const { action, kind, name } = step;
    for (const request of rightsNeeded(kind, action, { organization: setup.organization, name })) {
      const { allowed, reason } = decide(own, request);
      if (!allowed) throw errorIn(setup, step, `you may not ${action} it: ${reason}`);
    }
  }
}

/** As many of the first steps as one request can hold. */
function forDryRun(steps: readonly Step[]): DryRunStep[] {
  const fitting: DryRunStep[] = [];
  let room = MOST_DRY_RUN_BYTES - ENVELOPE_BYTES;
  for (const step of steps.slice(0, MOST_STEPS)) {
    const { action, kind, name, after } = step;
    const password = makesUser(step) ? newPassword() : undefined;
    const sent = { action, kind, name, body: after && JSON.stringify({ ...bodyOf(step), password }) };
    room -= utf8(`${JSON.stringify(sent)},`).length;
    if (room < 0) break;
    fitting.push(sent);
  }
  return fitting;
}

/** Undefined from a server that has no such route. It is a route of its own, so that none can take it for a write. */
async function dryRun(
  client: TaperClient,
  { setup: { organization, allowCrossOrganizationAccess } }: Plan,
  steps: readonly Step[],
  ignoreRights: boolean,
): Promise<DryRunAnswer | undefined> {
  const body = { steps: forDryRun(steps), allowCrossOrganizationAccess, ignoreRights };
  try {
    return await ask(client, dryRunAnswer, "POST", `/dry-run/${organization}`, body);
  } catch (error) {
    // A proxy in front of the server may not let this route or so large a body through. Its refusal names no cause.
    const isFromProxy = hasStatus(error, 403, 405, 413) && Object(error).reason === undefined;
    if (isFromProxy || hasStatus(error, 404)) return undefined;
    // Whoever shares the caller's subject could keep its dry runs busy, and must not hold up a change by that.
    if (hasStatus(error, 429)) return { passed: 0 };
    throw error;
  }
}

/** What can be known without a dry run. Every server refuses a query that it does not know, such as this `dryRun`. */
async function assertLikely(client: TaperClient, plan: Plan, step: Step): Promise<void> {
  const { setup, caller, current, wanted } = plan;
  const { action, kind, before, after } = step;
  if (kind === "workloads") {
    if (!after) return;
    return void (await ask(
      client,
      recordAnswer,
      "PUT",
      `${pathOf(setup, step)}?dryRun=true`,
      bodyOf(step),
    ).catch((error: unknown) => Promise.reject(errorIn(setup, step, messageOf(error)))));
  }
  // Anyone who may delete a key may do so, however strong it is.
  const judgesOld = before && !(kind === "apiKeys" && action === "delete");
  const rules = {
    "its present rule": judgesOld && ruleOf(before, current.roles),
    "its rule": after && ruleOf(after, wanted.roles),
  };
  for (const [whose, rule] of Object.entries(rules)) {
    const excess = rule && (await beyondRule(parseRule(rule), parseRule(caller.accessRule)));
    if (excess) throw errorIn(setup, step, `${whose} goes beyond your own rights: ${excess}`);
  }
}

/** Throws the first refusal. Otherwise it gives a warning, if the server could not try every step. */
export async function foresee(
  client: TaperClient,
  plan: Plan,
  steps: readonly Step[],
  { ignoreRights = false } = {},
): Promise<string | undefined> {
  if (steps.length === 0) return undefined;
  if (!ignoreRights) assertMayAsk(plan, steps);
  const answer = await dryRun(client, plan, steps, ignoreRights);
  const untried = steps.slice(answer?.passed);
  const [next] = untried;
  if (!next) return undefined;
  if (answer?.refusal) {
    const stage = next.partial ? "first it must lose what the change takes away, and then " : "";
    throw errorIn(plan.setup, next, stage + answer.refusal.detail);
  }
  if (!ignoreRights) for (const step of untried) await assertLikely(client, plan, step);
  return answer
    ? `the plan is so large, or the server so busy, that it tried only ${answer.passed} of the ${steps.length} steps, and may refuse a later one`
    : "the server could not try the plan, which needs Taper 0.3 and POST /dry-run; it may still refuse a step";
}

/** `foresee`, for `diff`. A caller who can only read is not the one who will apply the plan, so their rights do not count. */
export async function foreseeForReview(client: TaperClient, plan: Plan): Promise<string | undefined> {
  return foresee(client, plan, await inOrder(plan), { ignoreRights: await onlyReads(plan) });
}
