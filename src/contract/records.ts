// Roles, users, workloads and API keys: what each holds, where it is, and which right governs it.

import type { QualifiedName } from "../access/names.js";
import { joinRules } from "../access/roles.js";
import type { AccessRule } from "../access/rules/rule.js";
import type { WantedClaims } from "../access/workloads/claims.js";
import { TaperError } from "../support/errors.js";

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

export const NO_ENTRIES: AccessRule = { allow: [], deny: [] };

/** As the set-up file names them. */
export const KIND_NAMES = ["roles", "users", "workloads", "apiKeys"] as const;
export type Kind = (typeof KIND_NAMES)[number];

export const ACTIONS = ["create", "update", "delete"] as const;
export type Action = (typeof ACTIONS)[number];

interface KindOfRecord {
  readonly noun: string;
  readonly path: string;
  /** What comes before the name in a subject. A role is no subject, and has one only in reports. */
  readonly prefix: string;
  /** Each field that the kind has, with the value that it has when none is given. */
  readonly defaults: Definition;
}

const UNRESTRICTED = { manage: true, audience: [], allowedIps: [] };

export const KINDS = {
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
} satisfies Record<Kind, KindOfRecord>;

export type FieldOf<Of extends Kind> = keyof (typeof KINDS)[Of]["defaults"];

export function fieldsOf(kind: Kind): (keyof Definition)[] {
  return Object.keys(KINDS[kind].defaults) as (keyof Definition)[];
}

/** Just the fields that the kind has, each with its default if `given` lacks it. */
export function definitionOf(
  kind: Kind,
  given: { readonly [Field in keyof Definition]?: unknown },
): Definition {
  const defaults: Definition = KINDS[kind].defaults;
  return Object.fromEntries(fieldsOf(kind).map((field) => [field, given[field] ?? defaults[field]]));
}

/** An audience implies `manage: false`. */
export function mayManage({ manage, audience = [] }: Definition): boolean {
  return manage !== false && audience.length === 0;
}

/** Whether a user may send an API key beside their password. A key with no groups admits anyone. */
export function keyAdmits(keyGroups: readonly string[] = [], userGroups: readonly string[] = []): boolean {
  return keyGroups.length === 0 || keyGroups.some((group) => userGroups.includes(group));
}

/**
 * A user's own rule joined with those of their roles. They have no rights while a role is missing, since it may have
 * had deny entries. The same goes while the rules are too long together, as they can be for a user who joined a role
 * while it was gaining a deny entry.
 */
export function ruleInEffect(own: AccessRule, ofRoles: readonly (AccessRule | undefined)[]): AccessRule {
  if (!ofRoles.every((rule) => rule !== undefined)) return NO_ENTRIES;
  try {
    return joinRules(
      own,
      ofRoles.map((accessRule) => ({ accessRule })),
    );
  } catch (error) {
    if (error instanceof TaperError) return NO_ENTRIES;
    throw error;
  }
}

/** One record, those of an organisation, or all. */
export type Place = { readonly [Part in keyof QualifiedName]?: string | undefined };

export function routePath(kind: Kind, { organization, name }: Place): string {
  return [KINDS[kind].path, organization, name].filter((part) => part !== undefined).join("/");
}

/**
 * The path that a rule must allow. Rules know no collection of roles or of workloads, since reserving one would change
 * what existing scopes mean. So a role goes by its organisation's users, and a workload by the API key of its name.
 */
export function governingPath(kind: Kind, place: Place): string {
  if (kind === "roles") return routePath("users", { organization: place.organization });
  return routePath(kind === "workloads" ? "apiKeys" : kind, place);
}

export function methodOf(action: Action): "PUT" | "DELETE" {
  return action === "delete" ? "DELETE" : "PUT";
}

/** The requests that the caller's rule must allow. `write` alone cannot end a key's tokens, as an update would. */
export function rightsNeeded(
  kind: Kind,
  action: Action,
  name: QualifiedName,
): { method: string; path: string }[] {
  const path = governingPath(kind, name);
  const alsoEnds = action === "update" && (kind === "apiKeys" || kind === "workloads");
  return [methodOf(action), ...(alsoEnds ? ["DELETE"] : [])].map((method) => ({ method, path }));
}

/** Whether the request takes `allowCrossOrganizationAccess`. Keys and workloads need no such consent. */
export function takesConsent(kind: Kind, action: Action): boolean {
  return action !== "delete" && (kind === "roles" || kind === "users");
}
