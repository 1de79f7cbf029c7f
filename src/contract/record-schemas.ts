// Records as JSON: the fields that a request and a set-up file share, and those of the server's answers.

import * as z from "zod";
import { bindingSchemas } from "../access/bindings/json.js";
import { MOST_ROLES } from "../access/roles.js";
import { accessRuleSchema, nameSchema } from "../access/schemas.js";
import { wantedClaimsSchema } from "../access/workloads/definition.js";
import { fields, plainText, strings } from "../support/schema.js";
import type { FieldOf, Kind } from "./records.js";

/** A shape that has every field of the kind, so that leaving one out does not compile. */
export type FieldsOf<Of extends Kind> = Record<FieldOf<Of>, z.ZodType> & z.ZodRawShape;

export const timeSchema = z.string().meta({ format: "date-time" });

/** Each is shown only where it restricts. */
export const restrictionsAnswer = bindingSchemas("summary");

/** One name or a list of them, each kept once. */
function namesSchema(most: number): z.ZodType<string[], string | string[]> {
  return strings(most)
    .pipe(z.array(nameSchema))
    .transform((names) => [...new Set(names)]);
}

export const groupsSchema = namesSchema(64);

export const roleNamesSchema = namesSchema(MOST_ROLES);
export const commentSchema = plainText(1024).nullish();
export const personSchema = fields({ issuer: z.string(), sub: z.string() });

export const ANSWER_FIELDS = {
  roles: {
    organization: z.string(),
    name: z.string(),
    accessRule: accessRuleSchema,
    comment: z.string(),
    resourceVersion: z.string(),
  },
  users: {
    organization: z.string(),
    name: z.string(),
    accessRule: accessRuleSchema,
    roles: z.array(z.string()).optional(),
    groups: z.array(z.string()),
    ...restrictionsAnswer,
    person: personSchema.optional().describe("For a user who signs in with an identity provider"),
    allowedIps: z.array(z.string()).optional(),
    resourceVersion: z.string(),
  },
  workloads: {
    organization: z.string(),
    name: z.string(),
    provider: z.string(),
    claims: wantedClaimsSchema,
    accessRule: accessRuleSchema,
    lifetime: z.string(),
    manage: z.boolean(),
    audience: z.array(z.string()).optional(),
    allowedIps: z.array(z.string()),
    comment: z.string(),
    createdBy: z.string().optional(),
    createdAt: timeSchema.optional(),
    warnings: z.array(z.string()).optional().describe("What its owner should change"),
  },
  apiKeys: {
    id: z.string(),
    organization: z.string(),
    name: z.string(),
    comment: z.string(),
    allowedIps: z.array(z.string()),
    groups: z.array(z.string()),
    accessRule: accessRuleSchema.optional(),
    ...restrictionsAnswer,
    createdBy: z.string(),
    createdAt: timeSchema,
    expiresAtTime: timeSchema.optional(),
    resourceVersion: z.string(),
  },
} satisfies { [Of in Kind]: FieldsOf<Of> };
