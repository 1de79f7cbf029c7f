import * as z from "zod";
import type { Role } from "../../access/roles.js";
import { readRule, writtenRuleSchema } from "../../access/schemas.js";
import { ANSWER_FIELDS, commentSchema, type FieldsOf } from "../../contract/record-schemas.js";
import { json } from "../../contract/reply.js";
import { deleteRole, putRole, ROLES, versionOf } from "../../issuer/directory/roles.js";
import { fields } from "../../support/schema.js";
import { Collection } from "../collection.js";
import { guarded, type Route } from "../route.js";
import { named } from "../schema-names.js";
import { changeQuery } from "../schemas.js";
import { assertSameName, ownNameFields } from "./own-name.js";

const roleBody = fields({
  ...ownNameFields,
  accessRule: writtenRuleSchema,
  comment: commentSchema,
  resourceVersion: z
    .string()
    .optional()
    .describe('The role must still be at this version; with "", it must not exist'),
} satisfies FieldsOf<"roles">);

const roleAnswer = named("Role", z.strictObject(ANSWER_FIELDS.roles));

function present(role: Role): object {
  return { ...role, resourceVersion: versionOf(role) };
}

const roles = new Collection({ source: ROLES, answer: roleAnswer, present });

export const roleRoutes: readonly Route[] = [
  roles.list("one organisation", "List an organisation's roles"),
  roles.get("Get a role"),
  guarded({
    ...roles.on("PUT", "Create a role, or replace it and revoke its members' tokens"),
    lasting: true,
    query: changeQuery,
    body: roleBody,
    answers: { 200: roleAnswer, 201: roleAnswer },
    async handle({ issuer, caller, params, query, body }) {
      const accessRule = await readRule(body.accessRule);
      assertSameName(body, params);
      const { role, created } = await putRole(issuer, caller, params, { ...body, ...query, accessRule });
      return json(created ? 201 : 200, present(role));
    },
  }),
  roles.delete("Delete a role that no user has", deleteRole, { lasting: true }),
];
