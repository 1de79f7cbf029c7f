// The ordinary request that makes each change.

import { bytesToHex } from "@noble/ciphers/utils.js";
import * as z from "zod";
import type { TaperClient } from "../../client/index.js";
import { fieldsChangedBy } from "../../contract/changes.js";
import { type Definition, routePath, takesConsent } from "../../contract/records.js";
import { randomBytes } from "../../support/bytes.js";
import { invalid, type TaperError } from "../../support/errors.js";
import { newKeyAnswer } from "../answers.js";
import { ask, askNoContent, crossingQuery } from "../calls.js";
import { prefixedName, recordAnswer, titleOf } from "../records.js";
import type { Setup } from "./file.js";
import type { Change } from "./plan.js";
import { differencesOf } from "./plan.js";

const PASSWORD_BYTES = 24;

export function makesUser({ action, kind }: Change): boolean {
  return action === "create" && kind === "users";
}

export function newPassword(): string {
  return bytesToHex(randomBytes(PASSWORD_BYTES));
}

export function pathOf(setup: Setup, { action, kind, name }: Change): string {
  const query = takesConsent(kind, action) ? crossingQuery(setup) : "";
  return routePath(kind, { organization: setup.organization, name }) + query;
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

const changeAnswer = z.object({ name: z.string(), warnings: z.array(z.string()).optional() });

export interface Outcome {
  /** The secret of a new API key. */
  readonly key?: string;
  readonly warnings?: readonly string[] | undefined;
}

/** Gives the function that sends the steps of one run, in their order. */
export function senderFor(
  client: TaperClient,
  setup: Setup,
): (step: Change, password?: string) => Promise<Outcome> {
  const changed = new Set<string>();

  /**
   * An earlier step moves the version of its own record, and those of a role's members. The new version is taken only
   * if the record is still as the plan has it, so the server goes on refusing to overwrite someone else's change.
   */
  async function withCurrentVersion(step: Change): Promise<Change> {
    const { kind, name, before } = step;
    const parts = [step, ...(before?.roles ?? []).map((role) => ({ kind: "roles", name: role }) as const)];
    if (!before || !parts.some((part) => changed.has(prefixedName(part)))) return step;
    const now = await ask(
      client,
      recordAnswer,
      "GET",
      routePath(kind, { organization: setup.organization, name }),
    );
    const isAsPlanned = !now.person && differencesOf(kind, before, now).length === 0;
    return isAsPlanned ? { ...step, before: now } : step;
  }

  return async (step, password) => {
    const path = pathOf(setup, step);
    if (step.action === "delete") return askNoContent(client, "DELETE", path).then(() => ({}));
    const body = { ...bodyOf(await withCurrentVersion(step)), password };
    const makesKey = step.action === "create" && step.kind === "apiKeys";
    const outcome = await ask<Outcome>(client, makesKey ? newKeyAnswer : changeAnswer, "PUT", path, body);
    changed.add(prefixedName(step));
    return outcome;
  };
}
