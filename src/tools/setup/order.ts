// A plan is carried out one record at a time, and may be interrupted. So what takes rights away goes first.

import { type Change, endsTokens, isCaller, type Plan, without } from "./plan.js";

const PHASES = [
  "deleting",
  "adding and narrowing roles",
  "changing records",
  "widening roles",
  // After the roles, so that nobody is given a role as it used to be.
  "joining widened roles",
  "deleting roles",
] as const;

function widensRole({ action, kind, differences }: Change): boolean {
  const widens = differences.some(
    ({ field, added, removed }) =>
      (field === "allow" && added.length > 0) || (field === "deny" && removed.length > 0),
  );
  return kind === "roles" && action === "update" && widens;
}

/** The roles that a user is given. */
function joinedBy({ before, after }: Change): string[] {
  return without(after?.roles ?? [], before?.roles ?? []);
}

function phaseOf(change: Change, widened: ReadonlySet<string>): (typeof PHASES)[number] {
  const { action, kind, name } = change;
  if (action === "delete") return kind === "roles" ? "deleting roles" : "deleting";
  if (kind === "roles") return widened.has(name) ? "widening roles" : "adding and narrowing roles";
  return joinedBy(change).some((role) => widened.has(role)) ? "joining widened roles" : "changing records";
}

/** The changes that end the caller's own token, after which it can do no more, and those that must wait for them. */
function changesToPutOff({ changes, caller, current }: Plan): Set<Change> {
  const ownRoles = [...current.users.values()].find((user) => isCaller(caller, "users", user))?.roles ?? [];
  const reachesCaller = ({ kind, name, before }: Change): boolean =>
    kind === "roles" ? ownRoles.includes(name) : before !== undefined && isCaller(caller, kind, before);
  const ending = changes.filter((change) => endsTokens(change) && reachesCaller(change));
  const roles = ending.filter(({ kind }) => kind === "roles").map(({ name }) => name);
  const waits = (change: Change): boolean =>
    change.kind === "roles"
      ? change.action === "delete"
      : joinedBy(change).some((role) => roles.includes(role));
  const waiting = changes.filter(waits);
  const held = new Set([...ending, ...waiting].flatMap(({ before }) => before?.roles ?? []));
  return new Set([...ending, ...waiting.filter(({ kind, name }) => kind !== "roles" || held.has(name))]);
}

export function inOrder(plan: Plan): Change[] {
  const widened = new Set(plan.changes.filter(widensRole).map(({ name }) => name));
  // A password or a key goes on working when its tokens end.
  const putOff = plan.caller.id === undefined ? new Set() : changesToPutOff(plan);
  const rank = (change: Change): number =>
    PHASES.indexOf(phaseOf(change, widened)) + (putOff.has(change) ? PHASES.length : 0);
  return plan.changes.toSorted((a, b) => rank(a) - rank(b));
}
