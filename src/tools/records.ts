// Roles, users, workloads and API keys, as the commands that look at all four see them.

import * as z from "zod";
import { joinRules } from "../access/roles.js";
import type { AccessRule } from "../access/rules/rule.js";
import type { WantedClaims } from "../access/workloads/claims.js";
import { wantedClaimsSchema } from "../access/workloads/definition.js";
import type { TaperClient } from "../client/index.js";
import { TaperError } from "../support/errors.js";
import { namedAnswer, ruleAnswer, texts } from "./answers.js";
import { allPages } from "./calls.js";
import { unlessRefused } from "./refusals.js";

/** What a manager chooses about a record. Each kind has some of these fields. */
export interface Definition {
  readonly provider?: string | undefined;
  readonly claims?: WantedClaims | undefined;
  readonly accessRule?: AccessRule | undefined;
  readonly roles?: readonly string[] | undefined;
  readonly groups?: readonly string[] | undefined;
  readonly lifetime?: string | undefined;
  readonly expiresAtTime?: string | undefined;
  readonly manage?: boolean | undefined;
  readonly audience?: readonly string[] | undefined;
  readonly allowedIps?: readonly string[] | undefined;
  readonly comment?: string | undefined;
}

export interface StoredRecord extends Definition {
  readonly organization: string;
  readonly name: string;
  readonly id?: string | undefined;
  /** For a user who signs in with an identity provider. */
  readonly person?: object | undefined;
  readonly resourceVersion?: string | undefined;
}

export const recordAnswer: z.ZodType<StoredRecord> = z
  .object({
    provider: z.string(),
    claims: wantedClaimsSchema,
    accessRule: ruleAnswer,
    roles: texts,
    groups: texts,
    audience: texts,
    allowedIps: texts,
    manage: z.boolean(),
  })
  .partial()
  .extend(namedAnswer.shape);

export const NO_ENTRIES: AccessRule = { allow: [], deny: [] };

/** As the set-up file names them. */
export const KIND_NAMES = ["roles", "users", "workloads", "apiKeys"] as const;
export type Kind = (typeof KIND_NAMES)[number];

interface KindOfRecord {
  readonly noun: string;
  readonly path: string;
  /** What comes before the name in a subject. A role is no subject, and has one only in reports. */
  readonly prefix: string;
  /** Each field that the kind has, with the value that it has when none is given. */
  readonly defaults: Definition;
}

const UNRESTRICTED = { manage: true, audience: [], allowedIps: [] };

export const KINDS: Readonly<Record<Kind, KindOfRecord>> = {
  roles: { noun: "role", path: "/roles", prefix: "role:", defaults: { accessRule: NO_ENTRIES, comment: "" } },
  users: {
    noun: "user",
    path: "/users",
    prefix: "",
    defaults: { accessRule: NO_ENTRIES, roles: [], groups: [], ...UNRESTRICTED },
  },
  workloads: {
    noun: "workload",
    path: "/workloads",
    prefix: "workload:",
    defaults: {
      provider: undefined,
      claims: undefined,
      accessRule: undefined,
      lifetime: "1h",
      ...UNRESTRICTED,
      manage: false,
      comment: "",
    },
  },
  apiKeys: {
    noun: "API key",
    path: "/apikeys",
    prefix: "key:",
    defaults: { accessRule: undefined, groups: [], expiresAtTime: undefined, ...UNRESTRICTED, comment: "" },
  },
};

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

export function fieldsOf(kind: Kind): (keyof Definition)[] {
  return Object.keys(KINDS[kind].defaults) as (keyof Definition)[];
}

/** Just the fields that the kind has, each with its default if `given` lacks it. */
export function definitionOf(
  kind: Kind,
  given: { readonly [Field in keyof Definition]?: unknown },
): Definition {
  const { defaults } = KINDS[kind];
  return Object.fromEntries(fieldsOf(kind).map((field) => [field, given[field] ?? defaults[field]]));
}

/** An audience implies `manage: false`. */
export function mayManage({ manage, audience = [] }: Definition): boolean {
  return manage !== false && audience.length === 0;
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
  const path = KINDS[kind].path + (organization === undefined ? "" : `/${organization}`);
  return (await allPages(client, recordAnswer, path, kind === "users" ? { expand: true } : {})).items;
}

export function byName(records: readonly StoredRecord[]): Map<string, StoredRecord> {
  return new Map(records.map((record) => [record.name, record]));
}

/** The roles of one organisation, by name. */
export type Roles = ReadonlyMap<string, Definition>;

/** A record's own rule joined with its roles'. It throws if they are too long together. */
export function joinedRule(
  { accessRule = NO_ENTRIES, roles: held = [] }: Definition,
  roles: Roles,
): AccessRule {
  return joinRules(
    accessRule,
    held.map((name) => ({ accessRule: roles.get(name)?.accessRule ?? NO_ENTRIES })),
  );
}

/** As on the server, a user has no rights while a role of theirs is missing or the entries are too many. */
export function ruleInEffect(record: Definition, roles: Roles): AccessRule {
  if (record.roles?.some((name) => !roles.has(name))) return NO_ENTRIES;
  try {
    return joinedRule(record, roles);
  } catch (error) {
    if (error instanceof TaperError) return NO_ENTRIES;
    throw error;
  }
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
    return known ? { ...user, effectiveRule: ruleInEffect(user, known) } : user;
  });
}
