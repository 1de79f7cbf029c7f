import * as z from "zod";
import { allowedIpsSchema } from "../../access/address-schema.js";
import { audienceSchema, manageSchema, readRule, writtenRuleSchema } from "../../access/schemas.js";
import {
  ANSWER_FIELDS,
  type FieldsOf,
  groupsSchema,
  personSchema,
  roleNamesSchema,
} from "../../contract/record-schemas.js";
import { empty, json } from "../../contract/reply.js";
import { CHANGING_USERS, type UserChange } from "../../issuer/directory/user-change.js";
import { changeOwnPassword, deleteUser, putUser, USERS, updateUser } from "../../issuer/directory/users.js";
import { requireStore } from "../../issuer/issuer.js";
import type { UserRecord } from "../../store/user-record.js";
import { passwordSchema } from "../../support/password-hash.js";
import { fields, validate } from "../../support/schema.js";
import { Collection } from "../collection.js";
import { refuseCrossSite } from "../cross-site.js";
import { guarded, type Route } from "../route.js";
import { named } from "../schema-names.js";
import { changeQuery } from "../schemas.js";
import { assertSameName, ownNameFields } from "./own-name.js";
import { patched, patchSchema } from "./user-patch.js";

const userBody = named(
  "UserChange",
  fields({
    ...ownNameFields,
    password: passwordSchema.optional().meta({ writeOnly: true }),
    accessRule: writtenRuleSchema.optional(),
    roles: roleNamesSchema.optional().describe("Their rules are joined with accessRule"),
    groups: groupsSchema.optional(),
    manage: manageSchema.optional(),
    audience: z
      .preprocess(
        (value) => (Array.isArray(value) && value.length === 0 ? null : value),
        audienceSchema.nullish(),
      )
      .optional()
      .describe("null or [] lifts it"),
    person: personSchema.optional().describe("Taken only as it stands"),
    allowedIps: allowedIpsSchema
      .optional()
      .describe("Addresses or CIDRs from which the password works; [] lifts them"),
    resourceVersion: z.string().optional(),
  } satisfies FieldsOf<"users">),
);

const userAnswer = named("User", z.strictObject(ANSWER_FIELDS.users));

function present({
  organization,
  name,
  ownRule,
  roles,
  groups,
  manage,
  audience,
  person,
  allowedIps,
  resourceVersion,
}: UserRecord): object {
  return {
    organization,
    name,
    accessRule: ownRule,
    ...(roles && { roles }),
    groups,
    ...(manage === false && { manage }),
    ...(audience && { audience }),
    ...(person && { person }),
    ...(allowedIps && { allowedIps }),
    resourceVersion,
  };
}

/** The whole record after the patch, with an empty value for each field that the patch removed. */
async function patchedUser(
  current: UserRecord,
  patch: z.output<typeof patchSchema>,
): Promise<Omit<UserChange, "allowCrossOrganizationAccess">> {
  const record = patched({ roles: [], allowedIps: [], ...present(current) }, structuredClone(patch));
  const result = validate(userBody, record);
  const accessRule = await readRule(result.accessRule ?? {});
  assertSameName(result, current);
  const removed = { roles: [], allowedIps: [], groups: [], manage: null, audience: null };
  return { ...removed, resourceVersion: current.resourceVersion, ...result, accessRule };
}

const users = new Collection({ source: USERS, answer: userAnswer, present });

export const userRoutes: readonly Route[] = [
  users.list("all organisations", "List the users of every organisation", { names: true }),
  users.list("one organisation", "List an organisation's users", { names: true, heedsDenials: true }),
  users.get("Get a user"),
  guarded({
    ...users.on("PUT", "Create a user, or with its resourceVersion update it"),
    lasting: true,
    query: changeQuery,
    body: userBody,
    answers: { 200: userAnswer, 201: userAnswer },
    async handle({ issuer, caller, params, query, body }) {
      const accessRule = body.accessRule && (await readRule(body.accessRule));
      requireStore(issuer, CHANGING_USERS);
      assertSameName(body, params);
      const { user, created } = await putUser(issuer, caller, params, { ...body, ...query, accessRule });
      return json(created ? 201 : 200, present(user));
    },
  }),
  guarded({
    ...users.on("PATCH", "Change a user with a JSON Patch (RFC 6902)"),
    lasting: true,
    query: changeQuery,
    body: patchSchema,
    answers: { 200: userAnswer },
    async handle({ issuer, caller, params, query, body }) {
      const edit = async (current: UserRecord): Promise<UserChange> => ({
        ...(await patchedUser(current, body)),
        ...query,
      });
      return json(200, present(await updateUser(issuer, caller, params, edit)));
    },
  }),
  users.delete("Delete a user and revoke their tokens", deleteUser, { lasting: true, query: changeQuery }),
  guarded({
    method: "POST",
    path: "/password",
    summary: "Change the caller's own password, given the current one as Basic",
    manages: false,
    permit: "self",
    narrows: true,
    body: fields({ newPassword: passwordSchema.meta({ writeOnly: true }) }),
    answers: { 204: null },
    async handle({ issuer, caller, body, call }) {
      refuseCrossSite(call);
      await changeOwnPassword(issuer, caller, body.newPassword);
      return empty(204);
    },
  }),
];
