// The rows of the current schema. Times are seconds since 1970 unless named otherwise; lists are JSON text.

import type { Generated } from "kysely";

export interface UserRow {
  organization: string;
  name: string;
  /** `<org>/<user>` in lower case. */
  folded: string;
  passwordHash: string;
  accessRule: string;
  groups: string;
  credentialId: string;
  resourceVersion: string;
  restrictions: string | null;
  allowedIps: string | null;
  /** A `Person`, for a user who signs in with an identity provider. */
  person: string | null;
}

export interface RoleRow {
  organization: string;
  name: string;
  folded: string;
  accessRule: string;
  comment: string;
}

/** An index of the `roles` in users' records. */
export interface RoleMemberRow {
  organization: string;
  role: string;
  member: string;
}

/** How often an organisation's roles have changed, and how often the users who hold them have. */
export interface RoleVersionRow {
  organization: string;
  rules: number;
  members: number;
}

export interface ApiKeyRow {
  id: string;
  organization: string;
  name: string;
  folded: string;
  hash: string;
  comment: string;
  allowedIps: string;
  groups: string;
  accessRule: string | null;
  createdBy: string;
  createdAt: number;
  restrictions: string | null;
}

/** The secret that an API key had before its last rotation. */
export interface RetiredSecretRow {
  /** The `folded` name of the key. */
  folded: string;
  hash: string;
  endsAt: number;
}

export interface WorkloadRow {
  organization: string;
  name: string;
  folded: string;
  credentialId: string;
  /** A `WorkloadDefinition`. */
  definition: string;
  createdBy: string;
  createdAt: number;
}

export interface PairRow {
  id: string;
  organization: string;
  userName: string;
  keyId: string | null;
  /** The pair's turn, as pairs.ts calls it. It has nothing to do with the generation of revocations. */
  generation: number;
  createdAt: number;
  accessExpiresAt: number;
  refreshExpiresAt: number;
  /** The latest expiry of any token that the pair has ever issued. */
  endsAt: number;
  /** For `refreshGrace`: the last answer, encrypted under the refresh token that it replaced. */
  successor: string | null;
  graceEndsAtMs: number | null;
}

export interface ServiceTokenRow {
  reference: string;
  hash: string;
  organization: string;
  requester: string;
  tokenType: string;
  variant: string;
  consumerCloud: string;
  consumerOrganization: string;
  consumer: string;
  provider: string;
  targetType: string;
  target: string;
  scope: string | null;
  lineage: string;
  usageLimit: number | null;
  createdAt: number;
  expiresAt: number;
}

export interface ProviderKeyRow {
  /** `<org>/<system>`. */
  provider: string;
  sealed: string;
  createdAt: number;
}

export interface CounterRow {
  id: string;
  /** Whose quota it counts against. Null for a service token's counter, since the token's own row is counted. */
  organization?: string | null;
  usesLeft: number;
  expiresAt: number;
}

export interface RevocationRow {
  id: string;
  /** No token that carries the id lives beyond this. */
  expiresAt: number;
  /** If set, the id names a group of tokens, and only those of an earlier generation are revoked. */
  generation?: number | null;
}

/** One organisation's totals for one table. Triggers keep them. */
export interface UsageRow {
  organization: string;
  /** The table's name. */
  kind: string;
  count: number;
  bytes: number;
  deleted: number;
}

/** The tables of what managers create and name. A row of these has a rule, and so may take 130 KB. */
export const RECORD_TABLES = ["users", "roles", "apiKeys", "workloads"] as const;

export type RecordTableName = (typeof RECORD_TABLES)[number];

type Numbered<Row> = Row & { seq: Generated<number> };

export interface Tables {
  schemaVersions: { version: number };
  facts: { name: string; value: string };
  users: UserRow;
  roles: RoleRow;
  roleMembers: RoleMemberRow;
  roleVersions: RoleVersionRow;
  apiKeys: ApiKeyRow;
  retiredSecrets: RetiredSecretRow;
  workloads: WorkloadRow;
  pairs: Numbered<PairRow>;
  /** Numbered too, but see `numberedRevocations`. */
  revocations: RevocationRow;
  counters: CounterRow;
  serviceTokens: Numbered<ServiceTokenRow>;
  providerKeys: ProviderKeyRow;
  usage: UsageRow;
}
