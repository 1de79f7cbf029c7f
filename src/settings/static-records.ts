// The `users`, `roles` and `workloads` settings: read-only records for an instance that has no store.

import * as z from "zod";
import { allowedIpsSchema } from "../access/address-schema.js";
import { type QualifiedName, subjectOf } from "../access/names.js";
import { MOST_ROLES, type Role } from "../access/roles.js";
import { formatRule } from "../access/rules/rule.js";
import { audienceSchema, nameSchema, ruleSchema } from "../access/schemas.js";
import {
  templateSchema,
  toDefinition,
  type WorkloadDefinition,
  workloadFields,
} from "../access/workloads/definition.js";
import { withErrorPrefix } from "../support/errors.js";
import { isPasswordHash } from "../support/password-hash.js";
import { fields, plainText } from "../support/schema.js";
import { readNamedList } from "./named-list.js";
import type { RawValue } from "./values.js";

const staticUserSchema = fields({
  organization: nameSchema,
  name: nameSchema,
  passwordHash: z
    .string()
    .refine(isPasswordHash, "is not an Argon2id hash; make one with 'taper hash-password'"),
  accessRule: ruleSchema.optional(),
  groups: z.array(nameSchema).optional(),
  roles: z.array(nameSchema).max(MOST_ROLES).optional(),
  manage: z.boolean().optional(),
  audience: audienceSchema.optional(),
  allowedIps: allowedIpsSchema.optional(),
  // Accepted and ignored, so that a record fetched from a store can be pasted in.
  resourceVersion: z.string().optional(),
});

export type StaticUser = z.output<typeof staticUserSchema>;

const staticRoleSchema = fields({
  organization: nameSchema,
  name: nameSchema,
  accessRule: ruleSchema.transform(formatRule),
  comment: plainText(1024).default(""),
  // Ignored too: a role's version is a digest of its other fields.
  resourceVersion: z.string().optional(),
}).transform(({ resourceVersion: _, ...role }) => role);

const staticWorkloadSchema = fields({
  organization: nameSchema,
  name: nameSchema,
  ...workloadFields,
  accessRule: templateSchema,
  // Ignored, as a user's resourceVersion is.
  createdBy: z.string().optional(),
  createdAt: z.string().optional(),
  warnings: z.array(z.string()).optional(),
});

export type StaticWorkload = QualifiedName & WorkloadDefinition;

export function readStaticUsers(raw: RawValue): StaticUser[] {
  return readNamedList(raw, staticUserSchema, subjectOf);
}

export function readStaticRoles(raw: RawValue): Role[] {
  return readNamedList(raw, staticRoleSchema, subjectOf);
}

export function readStaticWorkloads(raw: RawValue): StaticWorkload[] {
  return readNamedList(raw, staticWorkloadSchema, subjectOf).map((written) => ({
    organization: written.organization,
    name: written.name,
    ...withErrorPrefix(subjectOf(written), () => toDefinition(written, written.accessRule)),
  }));
}
