// What must change for an organisation to be as its file describes it.

import { splitSubject } from "../../access/names.js";
import { joinRules } from "../../access/roles.js";
import type { TaperClient, Whoami } from "../../client/index.js";
import { type Difference, differencesBetween, tokensEndedBy } from "../../contract/changes.js";
import type { Action } from "../../contract/records.js";
import {
  type Definition,
  definitionOf,
  KIND_NAMES,
  KINDS,
  type Kind,
  mayManage,
  NO_ENTRIES,
} from "../../contract/records.js";
import { messageOf } from "../../support/errors.js";
import {
  byName,
  fetchRecords,
  hasExpired,
  type RecordKey,
  type Roles,
  type StoredRecord,
} from "../records.js";
import { type ByKind, byKind, type Setup } from "./file.js";

export interface Change extends RecordKey {
  readonly action: Action;
  readonly before?: StoredRecord | undefined;
  readonly after?: Definition | undefined;
  readonly differences: readonly Difference[];
}

/** A record that the file does not have, and that stays. */
export interface Kept extends RecordKey {
  readonly reason: string;
}

export interface Plan {
  readonly setup: Setup;
  readonly caller: Whoami;
  readonly current: ByKind<StoredRecord>;
  /** The organisation once the changes are made. */
  readonly wanted: ByKind<Definition>;
  readonly changes: readonly Change[];
  readonly kept: readonly Kept[];
}

export function without<Item>(items: readonly Item[], others: readonly Item[]): Item[] {
  return items.filter((item) => !others.includes(item));
}

export async function fetchOrganization(
  client: TaperClient,
  organization: string,
): Promise<ByKind<StoredRecord>> {
  const lists = new Map<Kind, StoredRecord[]>();
  for (const kind of KIND_NAMES) lists.set(kind, await fetchRecords(client, kind, organization));
  return byKind((kind) => byName(lists.get(kind) ?? []));
}

/** Whether the caller is this record, or sends it as their API key. */
export function isCaller({ subject, apiKeyId }: Whoami, kind: Kind, record: StoredRecord): boolean {
  const { organization, name } = splitSubject(subject);
  if (kind === "apiKeys" && apiKeyId !== undefined && apiKeyId === record.id) return true;
  return organization === record.organization && name === KINDS[kind].prefix + record.name;
}

/** The records that the file lacks and that stay all the same. */
function keptRecords(setup: Setup, current: ByKind<StoredRecord>, caller: Whoami, prune: boolean): Kept[] {
  const holders = new Map<string, string>();
  const reasonToKeep = (kind: Kind, record: StoredRecord): string | undefined => {
    if (record.person) return "signs in with a provider";
    if (!prune) return "only --prune deletes";
    if (isCaller(caller, kind, record)) return "is the caller";
    const holder = kind === "roles" ? holders.get(record.name) : undefined;
    return holder && `${holder} has it`;
  };
  const kept: Kept[] = [];
  // Users come before roles, since a role stays while a user who stays has it.
  for (const kind of ["users", "roles", "workloads", "apiKeys"] as const) {
    for (const [name, record] of current[kind]) {
      const reason = setup.records[kind].has(name) ? undefined : reasonToKeep(kind, record);
      if (!reason) continue;
      kept.push({ kind, name, reason });
      for (const role of record.roles ?? []) holders.set(role, name);
    }
  }
  return kept;
}

/** An audience hides the stored value of `manage`, so that value is no reason for a change. */
export function differencesOf(kind: Kind, before: Definition, after: Definition): Difference[] {
  const inEffect = (record: Definition): Definition => {
    const definition = definitionOf(kind, record);
    return { ...definition, manage: mayManage(definition) };
  };
  return differencesBetween(inEffect(before), inEffect(after));
}

function changesOf(kind: Kind, current: ByKind<StoredRecord>, wanted: ByKind<Definition>): Change[] {
  const changes: Change[] = [];
  for (const [name, after] of wanted[kind]) {
    const before = current[kind].get(name);
    const differences = differencesOf(kind, before ?? {}, after);
    if (!before || differences.length > 0)
      changes.push({ action: before ? "update" : "create", kind, name, before, after, differences });
  }
  for (const [name, before] of current[kind]) {
    if (!wanted[kind].has(name)) changes.push({ action: "delete", kind, name, before, differences: [] });
  }
  return changes;
}

function checkUsers({ setup, current, wanted }: Plan, roles: Roles): void {
  for (const [name, user] of wanted.users) {
    const inFile = setup.records.users.has(name);
    if (inFile && current.users.get(name)?.person)
      throw setup.errorAt(
        ["users", name],
        "signs in with a provider, which sets their roles; leave them out",
      );
    const missing = user.roles?.findIndex((role) => !roles.has(role)) ?? -1;
    if (inFile && missing >= 0)
      throw setup.errorAt(["users", name, "roles", missing], `there is no role ${user.roles?.[missing]}`);
    try {
      joinRules(
        user.accessRule ?? NO_ENTRIES,
        user.roles?.map((role) => ({ accessRule: roles.get(role)?.accessRule ?? NO_ENTRIES })) ?? [],
      );
    } catch (error) {
      throw setup.errorAt(["users", name], messageOf(error));
    }
  }
}

function checkChanges({ setup, current, changes }: Plan): void {
  const folded = byKind(
    (kind) => new Map([...current[kind].keys()].map((name) => [name.toLowerCase(), name])),
  );
  for (const { action, kind, name, before, after } of changes) {
    const twin = action === "create" && folded[kind].get(name.toLowerCase());
    if (twin) throw setup.errorAt([kind, name], `differs only in case from ${twin}, which exists`);
    if (hasExpired(after)) throw setup.errorAt([kind, name, "expiresAtTime"], "is in the past");
    if (after && hasExpired(before))
      throw setup.errorAt([kind, name], "has expired, and cannot be changed; revoke it, and apply again");
  }
}

/** Reads the organisation, and changes nothing. */
export async function planFor(client: TaperClient, setup: Setup, prune: boolean): Promise<Plan> {
  const caller = await client.whoami();
  const current = await fetchOrganization(client, setup.organization);
  const kept = keptRecords(setup, current, caller, prune);
  const wanted = byKind((kind) => {
    const staying = kept.filter((record) => record.kind === kind);
    return new Map([
      ...setup.records[kind],
      ...staying.map(({ name }) => [name, definitionOf(kind, current[kind].get(name) ?? {})] as const),
    ]);
  });
  const changes = KIND_NAMES.flatMap((kind) => changesOf(kind, current, wanted));
  const plan = { setup, caller, current, wanted, changes, kept };
  checkUsers(plan, wanted.roles);
  checkChanges(plan);
  return plan;
}

/** Whether the change ends the record's tokens or, for a role, those of its members. */
export function endsTokens({ kind, action, differences }: Change): boolean {
  return tokensEndedBy(kind, action, differences) !== undefined;
}
