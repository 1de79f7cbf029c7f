// A plan is carried out one request at a time, and may stop after any. Every state on the way must give each subject
// no more than their old rights, or no more than their new ones.
//
// A user's rights come from several records: their own, and their roles. So none of those gives anything while another
// still has something to take away. Until the first gift the user is within the old rights, and from then on within
// the new. Where records wait for each other, one is changed in two steps: first it takes, and later it gives.

import { beyondAllowList } from "../../access/containment/excess.js";
import { type Entry, parseEntry } from "../../access/rules/entry.js";
import type { Difference } from "../../contract/changes.js";
import { type Definition, definitionOf, keyAdmits, NO_ENTRIES } from "../../contract/records.js";
import { prefixedName } from "../records.js";
import { type Change, differencesOf, endsTokens, isCaller, type Plan, without } from "./plan.js";

export interface Step extends Change {
  /** It only takes rights away, and a later step makes the rest of the change. */
  readonly partial?: true;
}

interface Task {
  readonly change: Change;
  readonly gives: boolean;
  readonly takes: boolean;
}

function allowListOf({ accessRule = NO_ENTRIES }: Definition): Entry[] {
  return accessRule.allow.map((text) => parseEntry(text, "allow"));
}

function differenceIn(field: string, { differences }: Change): Omit<Difference, "field"> {
  return differences.find((difference) => difference.field === field) ?? { removed: [], added: [] };
}

async function taskOf(change: Change): Promise<Task> {
  const { kind, before, after, differences } = change;
  if (!before || !after) return { change, gives: !before, takes: !after };
  // Joining or leaving a role can both give and take, since it may have entries of both lists.
  const onlyEntries = differences.every(({ field }) => ["allow", "deny", "comment"].includes(field));
  if (!onlyEntries || (kind !== "roles" && kind !== "users")) return { change, gives: true, takes: true };
  const [old, wanted, deny] = [allowListOf(before), allowListOf(after), differenceIn("deny", change)];
  return {
    change,
    gives: deny.removed.length > 0 || Boolean(await beyondAllowList(wanted, old)),
    takes: deny.added.length > 0 || Boolean(await beyondAllowList(old, wanted)),
  };
}

async function coveredBy(entries: readonly Entry[], bound: readonly Entry[]): Promise<Entry[]> {
  const covered: Entry[] = [];
  for (const entry of entries) if (!(await beyondAllowList([entry], bound))) covered.push(entry);
  return covered;
}

/** The record with what the change takes away, and nothing that it gives. */
async function halfway(change: Change): Promise<Definition> {
  const before = definitionOf(change.kind, change.before ?? {});
  if (change.kind === "users")
    return { ...before, groups: without(before.groups ?? [], differenceIn("groups", change).removed) };
  const [old, wanted] = [allowListOf(before), allowListOf(change.after ?? {})];
  const [staying, narrower] = [await coveredBy(old, wanted), await coveredBy(wanted, old)];
  const allow = [...staying, ...without(narrower, await coveredBy(narrower, staying))].map(
    ({ text }) => text,
  );
  const deny = [...(before.accessRule?.deny ?? []), ...differenceIn("deny", change).added];
  return { ...before, accessRule: { allow, deny } };
}

function changesGroups({ differences }: Change): boolean {
  return differences.some(({ field }) => field === "groups");
}

/** Whether making one of the two changes alone would let the user send a key that they may neither before nor after. */
function admitsMeanwhile(key: Change, user: Change, first: "key" | "user"): boolean {
  const admits = (ofKey?: Definition, ofUser?: Definition): boolean =>
    ofKey !== undefined && ofUser !== undefined && keyAdmits(ofKey.groups, ofUser.groups);
  const meanwhile = first === "key" ? admits(key.after, user.before) : admits(key.before, user.after);
  return meanwhile && !admits(key.before, user.before) && !admits(key.after, user.after);
}

class Schedule {
  readonly steps: Step[] = [];
  /** By prefixed name, in the order that is kept wherever nothing has to wait. */
  readonly pending: Map<string, Task>;
  readonly #plan: Plan;
  /** By role: the users who have it before the plan or after. */
  readonly #members = new Map<string, Set<string>>();
  /** The users and the keys that exist, and whose groups change. */
  readonly #regrouped: readonly Change[];

  constructor(plan: Plan, tasks: readonly Task[]) {
    this.#plan = plan;
    this.pending = new Map(tasks.map((task) => [prefixedName(task.change), task]));
    this.#regrouped = plan.changes.filter((change) => change.before && changesGroups(change));
    for (const [name, { roles = [] }] of [...plan.current.users, ...plan.wanted.users]) {
      for (const role of roles)
        this.#members.set(role, (this.#members.get(role) ?? new Set<string>()).add(name));
    }
  }

  #rolesByNow(user: string): readonly string[] {
    return this.#plan[this.pending.has(user) ? "current" : "wanted"].users.get(user)?.roles ?? [];
  }

  #roleTask(name: string): Task | undefined {
    return this.pending.get(prefixedName({ kind: "roles", name }));
  }

  /** The pending changes of keys that must come before a user's, or of users before a key's. */
  regroupingsBefore(change: Change): Task[] {
    const isKey = change.kind === "apiKeys";
    if (change.kind === "workloads" || (change.before && !changesGroups(change))) return [];
    return this.#regrouped
      .flatMap((other) => (other.kind !== change.kind && this.pending.get(prefixedName(other))) || [])
      .filter(({ change: other }) =>
        isKey ? admitsMeanwhile(change, other, "key") : admitsMeanwhile(other, change, "user"),
      );
  }

  mustWait({ change, gives }: Task): boolean {
    const { action, kind, name, after } = change;
    if (kind !== "roles") {
      const isUnready = (task?: Task): boolean => task?.takes || task?.change.action === "create";
      const awaitsRole = gives && after?.roles?.some((role) => isUnready(this.#roleTask(role)));
      return awaitsRole || this.regroupingsBefore(change).length > 0;
    }
    const members = [...(this.#members.get(name) ?? [])].filter((user) =>
      this.#rolesByNow(user).includes(name),
    );
    if (action === "delete") return members.length > 0;
    const stillLoses = (user: string): boolean | undefined =>
      this.pending.get(user)?.takes ||
      this.#rolesByNow(user).some((role) => role !== name && this.#roleTask(role)?.takes);
    return gives && members.some(stillLoses);
  }

  make({ change }: Task): void {
    this.steps.push(change);
    this.pending.delete(prefixedName(change));
  }

  async makeHalf({ change }: Task): Promise<void> {
    const { kind, before, after = {} } = change;
    const half = await halfway(change);
    this.steps.push({
      ...change,
      after: half,
      differences: differencesOf(kind, before ?? {}, half),
      partial: true,
    });
    const rest = {
      ...change,
      before: before && { ...before, ...half },
      differences: differencesOf(kind, half, after),
    };
    this.pending.set(prefixedName(change), { change: rest, gives: true, takes: kind !== "roles" });
  }
}

/** Whether the change ends the caller's token or alters their rights, after which they may be able to do no more. */
function reachingCaller({ caller, current }: Plan): (task: Task) => boolean {
  const ownRoles = [...current.users.values()].find((user) => isCaller(caller, "users", user))?.roles ?? [];
  return ({ change }) => {
    const { kind, name, before } = change;
    const isOwn = kind === "roles" ? ownRoles.includes(name) : before && isCaller(caller, kind, before);
    return Boolean(isOwn) && endsTokens(change);
  };
}

/** The requests that make the plan. Those that reach the caller come as late as is safe. */
export async function inOrder(plan: Plan): Promise<Step[]> {
  // Deletions free quota, but a role can go only after its members.
  const rank = ({ action, kind }: Change): number => (action !== "delete" ? 1 : kind === "roles" ? 2 : 0);
  const tasks: Task[] = [];
  for (const change of plan.changes.toSorted((a, b) => rank(a) - rank(b))) tasks.push(await taskOf(change));
  const schedule = new Schedule(plan, tasks);
  const reachesCaller = reachingCaller(plan);
  while (schedule.pending.size > 0) {
    const count = schedule.pending.size;
    for (const task of schedule.pending.values()) {
      if (!reachesCaller(task) && !schedule.mustWait(task)) schedule.make(task);
    }
    if (schedule.pending.size < count) continue;
    const waiting = [...schedule.pending.values()];
    const divisible = waiting.flatMap((task) => {
      if (task.change.kind === "apiKeys") return schedule.regroupingsBefore(task.change);
      return task.change.kind === "roles" && task.gives && task.takes ? [task] : [];
    });
    const ofOthers = divisible.find((task) => !reachesCaller(task));
    const ready = ofOthers ? undefined : waiting.find((task) => !schedule.mustWait(task));
    const divided = ofOthers ?? divisible[0];
    if (ready) schedule.make(ready);
    else if (divided) await schedule.makeHalf(divided);
    else throw new Error("the changes wait for each other");
  }
  return schedule.steps;
}
