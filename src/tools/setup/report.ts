// A plan as a reviewer reads it.

import { tokensEndedBy } from "../../contract/changes.js";
import { prefixedName, titleOf } from "../records.js";
import { type Change, endsTokens, type Kept, type Plan } from "./plan.js";
import { type Widening, wideningsOf } from "./widenings.js";

/** In one line of the text. The JSON has them all. */
const MOST_NAMES = 20;
const SIGNS = { create: "+", update: "~", delete: "-" };

export interface Report {
  readonly organization: string;
  readonly changes: readonly Omit<Change, "before" | "after">[];
  readonly widenings: readonly Widening[];
  /** Whose tokens end. */
  readonly tokensOf: readonly string[];
  /** The API keys for which the tokens end that users obtained with them. */
  readonly tokensObtainedWith: readonly string[];
  readonly kept: readonly Kept[];
}

export function whoseTokensEnd({ changes, current }: Plan): string[] {
  const ending = changes.filter(endsTokens);
  const roles = new Set(ending.filter(({ kind }) => kind === "roles").map(({ name }) => name));
  const members = [...current.users.values()].filter((user) => user.roles?.some((role) => roles.has(role)));
  const others = ending.filter(({ kind }) => kind !== "roles");
  return [...new Set([...members.map(({ name }) => name), ...others.map(prefixedName)])];
}

export async function reportOn(plan: Plan): Promise<Report> {
  return {
    organization: plan.setup.organization,
    changes: plan.changes.map(({ action, kind, name, differences }) => ({ action, kind, name, differences })),
    widenings: await wideningsOf(plan),
    tokensOf: whoseTokensEnd(plan),
    tokensObtainedWith: plan.changes
      .filter(({ kind, action, differences }) => tokensEndedBy(kind, action, differences) === "also users'")
      .map(prefixedName),
    kept: plan.kept,
  };
}

function listed(names: readonly string[]): string {
  const more = names.length - MOST_NAMES;
  return names.slice(0, MOST_NAMES).join(", ") + (more > 0 ? ` and ${more} more` : "");
}

function describeChange(change: Report["changes"][number]): string[] {
  const details = change.differences.flatMap(({ field, removed, added }) => [
    // What a new record "loses" is only a default.
    ...(change.action === "create" ? [] : removed).map((item) => `    - ${field}: ${item}`),
    ...added.map((item) => `    + ${field}: ${item}`),
  ]);
  return [`${SIGNS[change.action]} ${titleOf(change)}`, ...details];
}

export function describeKept(kept: readonly Kept[]): string[] {
  return [...new Set(kept.map(({ reason }) => reason))].map((reason) => {
    const names = kept.filter((record) => record.reason === reason).map(prefixedName);
    return `Not in the file, and kept (${reason}): ${listed(names)}`;
  });
}

export function describeReport({ changes, widenings, tokensOf, tokensObtainedWith, kept }: Report): string[] {
  if (changes.length === 0) return [...describeKept(kept), "No changes."];
  const count = (action: Change["action"]): string =>
    `${changes.filter((change) => change.action === action).length} to ${action}`;
  return [
    ...changes.flatMap(describeChange),
    "",
    widenings.length > 0 ? "Newly allowed:" : "Nothing is newly allowed.",
    ...widenings.map(({ gain, names }) => `    ${gain}: ${listed(names)}`),
    tokensOf.length > 0 ? `Tokens end for: ${listed(tokensOf)}` : "No tokens end.",
    ...(tokensObtainedWith.length > 0
      ? [`So do the tokens that users obtained with: ${listed(tokensObtainedWith)}`]
      : []),
    ...describeKept(kept),
    `${count("create")}, ${count("update")}, ${count("delete")}.`,
  ];
}
