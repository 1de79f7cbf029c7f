// The form of the file that describes an organisation. schemas/organization.json is made from this.

import * as z from "zod";
import { allowedIpsSchema } from "../../access/address-schema.js";
import { formatRule } from "../../access/rules/rule.js";
import { audienceSchema, manageSchema, nameSchema, ruleSchema } from "../../access/schemas.js";
import { formatInstant, parseInstant } from "../../access/time.js";
import { templateSchema, workloadFields } from "../../access/workloads/definition.js";
import {
  commentSchema,
  type FieldsOf,
  groupsSchema,
  roleNamesSchema,
} from "../../contract/record-schemas.js";
import { fields, via } from "../../support/schema.js";

const accessRule = ruleSchema
  .transform(formatRule)
  .describe("Entries of the form <verb>:<resource>, such as read:acme/orders");

const restrictions = {
  manage: manageSchema.nullish(),
  audience: audienceSchema.nullish(),
  allowedIps: allowedIpsSchema.nullish().describe("Addresses or CIDRs; none means any"),
};

const role = fields({ accessRule, comment: commentSchema } satisfies FieldsOf<"roles">);

const user = fields({
  accessRule: accessRule.nullish(),
  roles: roleNamesSchema.nullish().describe("Their rules are joined with accessRule"),
  groups: groupsSchema.nullish(),
  ...restrictions,
} satisfies FieldsOf<"users">);

const workload = fields({
  ...workloadFields,
  accessRule: templateSchema.describe("An allow entry may have {claim} as a whole segment"),
} satisfies FieldsOf<"workloads">);

const apiKey = fields({
  accessRule: accessRule.nullish().describe("Lets the key work alone"),
  groups: groupsSchema.nullish().describe("A user who sends the key must be in one of these"),
  expiresAtTime: z
    .string()
    .transform(via((written) => formatInstant(parseInstant(written))))
    .nullish()
    .describe("ISO 8601 with a zone; by default never"),
  ...restrictions,
  comment: commentSchema,
} satisfies FieldsOf<"apiKeys">);

function section<Item extends z.ZodType>(
  item: Item,
): z.ZodType<Record<string, z.output<Item>> | null | undefined> {
  const error = (issue: z.core.$ZodRawIssue): string | undefined =>
    issue.code === "invalid_key" ? issue.issues[0]?.message : "must give each record under its name";
  return z.record(nameSchema, item, { error }).nullish();
}

export const setupSchema = fields({
  $schema: z.string().optional(),
  organization: nameSchema,
  allowCrossOrganizationAccess: z
    .boolean()
    .nullish()
    .describe("true lets roles and users have paths outside the organisation's scope, such as /v1/orders/*"),
  roles: section(role),
  users: section(user.nullable()),
  workloads: section(workload),
  apiKeys: section(apiKey.nullable()),
}).meta({ title: "An organisation in Taper" });

export function setupJsonSchema(): object {
  return z.toJSONSchema(setupSchema, { io: "input", target: "draft-7" });
}
