// Roles, users, workloads and API keys, as the commands that look at all four see them.

import * as z from "zod";
import type { AccessRule } from "../access/rules/rule.js";
import type { TaperClient } from "../client/index.js";
import { ANSWER_FIELDS } from "../contract/record-schemas.js";
import {
  type Definition,
  KINDS,
  type Kind,
  NO_ENTRIES,
  routePath,
  ruleInEffect,
} from "../contract/records.js";
import { namedAnswer } from "./answers.js";
import { allPages } from "./calls.js";
import { unlessRefused } from "./refusals.js";

export interface StoredRecord extends Definition {
  readonly organization: string;
  readonly name: string;
  readonly id?: string | undefined;
  /** For a user who signs in with an identity provider. */
  readonly person?: object | undefined;
  readonly resourceVersion?: string | undefined;
}

const { roles, users, workloads, apiKeys } = ANSWER_FIELDS;

/** A record of any kind. An older server leaves fields out, and a newer one may add some. */
export const recordAnswer: z.ZodType<StoredRecord> = z
  .object({ ...roles, ...users, ...workloads, ...apiKeys })
  .partial()
  .extend(namedAnswer.shape);

/** Names one record of an organisation. */
export interface RecordKey {
  readonly kind: Kind;
  readonly name: string;
}

/** As in a subject, such as `ada` or `key:reports`. */
export function prefixedName({ kind, name }: RecordKey): string {
  return KINDS[kind].prefix + name;
}

/** As in a sentence, such as `user ada` or `API key reports`. */
export function titleOf({ kind, name }: RecordKey): string {
  return `${KINDS[kind].noun} ${name}`;
}

export function hasExpired({ expiresAtTime = "" }: Definition = {}): boolean {
  return Date.parse(expiresAtTime) <= Date.now();
}

/** Those of one organisation or, with none named, of all. */
export async function fetchRecords(
  client: TaperClient,
  kind: Kind,
  organization?: string,
): Promise<StoredRecord[]> {
  const path = routePath(kind, { organization });
  return (await allPages(client, recordAnswer, path, kind === "users" ? { expand: true } : {})).items;
}

export function byName(records: readonly StoredRecord[]): Map<string, StoredRecord> {
  return new Map(records.map((record) => [record.name, record]));
}

/** The roles of one organisation, by name. */
export type Roles = ReadonlyMap<string, Definition>;

export function ruleOf({ accessRule = NO_ENTRIES, roles: held = [] }: Definition, roles: Roles): AccessRule {
  return ruleInEffect(
    accessRule,
    held.map((name) => roles.get(name)?.accessRule),
  );
}

export function organizationsWithRoles(users: readonly StoredRecord[]): Set<string> {
  return new Set(users.filter(({ roles }) => roles?.length).map(({ organization }) => organization));
}

/** Of one organisation or of all. A member of a role has `effectiveRule` too. */
export async function usersWithRulesInEffect(
  client: TaperClient,
  organization: string | undefined,
  warn: (message: string) => void,
): Promise<(StoredRecord & { effectiveRule?: AccessRule })[]> {
  const users = await fetchRecords(client, "users", organization);
  const roles = new Map<string, Roles>();
  for (const name of organizationsWithRoles(users)) {
    const records = await unlessRefused(fetchRecords(client, "roles", name), 403);
    if (records) roles.set(name, byName(records));
    else warn(`you may not read the roles of ${name}, so only its users' own entries are shown`);
  }
  return users.map((user) => {
    const known = user.roles?.length ? roles.get(user.organization) : undefined;
    return known ? { ...user, effectiveRule: ruleOf(user, known) } : user;
  });
}
