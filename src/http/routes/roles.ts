import * as z from "zod";
import type { Role } from "../../access/roles.js";
import { accessRuleSchema, readRule, writtenRuleSchema } from "../../access/schemas.js";
import { json } from "../../contract/reply.js";
import { deleteRole, putRole, ROLES, versionOf } from "../../issuer/directory/roles.js";
import { fields, plainText } from "../../support/schema.js";
import { Collection } from "../collection.js";
import { guarded, type Route } from "../route.js";
import { named } from "../schema-names.js";
import { changeQuery } from "../schemas.js";
import { assertSameName, ownNameFields } from "./own-name.js";

const roleBody = fields({
  ...ownNameFields,
  accessRule: writtenRuleSchema,
  comment: plainText(1024).nullish(),
  resourceVersion: z
    .string()
    .optional()
    .describe('The role must still be at this version; with "", it must not exist'),
});

const roleAnswer = named(
  "Role",
  z.strictObject({
    organization: z.string(),
    name: z.string(),
    accessRule: accessRuleSchema,
    comment: z.string(),
    resourceVersion: z.string(),
  }),
);

function present(role: Role): object {
  return { ...role, resourceVersion: versionOf(role) };
}

const roles = new Collection({
  base: "/roles",
  kind: ROLES,
  answer: roleAnswer,
  present,
  // Rules know no collection of roles, since reserving one would change what existing scopes mean.
  governingPath: ({ organization }) => `/users/${organization}`,
});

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
