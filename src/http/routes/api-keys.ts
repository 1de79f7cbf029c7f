import * as z from "zod";
import { allowedIpsSchema } from "../../access/address-schema.js";
import { audienceSchema, manageSchema, readRule, writtenRuleSchema } from "../../access/schemas.js";
import { formatInstant, parseDuration } from "../../access/time.js";
import { ANSWER_FIELDS, commentSchema, type FieldsOf, groupsSchema } from "../../contract/record-schemas.js";
import { governingPath } from "../../contract/records.js";
import { json } from "../../contract/reply.js";
import { assertAllowed } from "../../issuer/authorization/authorize.js";
import {
  API_KEYS,
  createApiKey,
  revokeApiKey,
  rotateApiKey,
  updateApiKey,
  versionOf,
} from "../../issuer/directory/api-keys.js";
import type { ApiKey } from "../../store/api-keys.js";
import { fields, via } from "../../support/schema.js";
import { Collection } from "../collection.js";
import { guarded, type Route } from "../route.js";
import { named } from "../schema-names.js";
import { durationSchema, expiryFields, nameParams } from "../schemas.js";
import { assertSameName, ignored, ownNameFields } from "./own-name.js";

const keyBody = named(
  "NewApiKey",
  fields({
    comment: commentSchema,
    allowedIps: allowedIpsSchema.nullish().describe("Addresses or CIDRs; none means any"),
    groups: groupsSchema.nullish().describe("A user must be in one of these; none means any"),
    accessRule: writtenRuleSchema.nullish().describe("Lets the key work alone"),
    ...expiryFields,
    manage: manageSchema.nullish(),
    audience: audienceSchema.nullish(),
    resourceVersion: z
      .string()
      .optional()
      .describe("Updates the key that has this version: a field that is left out stays, and null lifts it"),
    ...ownNameFields,
    id: ignored,
    createdBy: ignored,
    createdAt: ignored,
  } satisfies FieldsOf<"apiKeys">),
);

const keyAnswer = named("ApiKey", z.strictObject(ANSWER_FIELDS.apiKeys));

function present(stored: ApiKey): object {
  const { expiresAt, ...key } = stored;
  return {
    ...key,
    createdAt: formatInstant(key.createdAt),
    expiresAtTime: expiresAt && formatInstant(expiresAt),
    resourceVersion: versionOf(stored),
  };
}

const keys = new Collection({ source: API_KEYS, answer: keyAnswer, present });

export const apiKeyRoutes: readonly Route[] = [
  keys.list("all organisations", "List the API keys of every organisation"),
  keys.list("one organisation", "List an organisation's API keys"),
  keys.get("Describe an API key"),
  guarded({
    ...keys.on("PUT", "Create an API key, which is shown this once, or with its resourceVersion update it"),
    lasting: true,
    body: keyBody,
    answers: { 200: keyAnswer, 201: keyAnswer.extend({ key: z.string() }) },
    async handle({ issuer, caller, params, body }) {
      const accessRule = body.accessRule && (await readRule(body.accessRule));
      assertSameName(body, params);
      const request = { ...body, accessRule };
      if (body.resourceVersion !== undefined)
        return json(200, present(await updateApiKey(issuer, caller, params, request, body.resourceVersion)));
      const { key, secret } = await createApiKey(issuer, caller, params, request);
      return json(201, { ...present(key), key: secret });
    },
  }),
  guarded({
    method: "POST",
    path: "/apikeys/:organization/:name/rotate",
    summary: "Give an API key a new secret, which is shown this once",
    manages: true,
    lasting: true,
    params: nameParams,
    body: fields({
      overlap: durationSchema
        .transform(via((written) => Math.ceil(parseDuration(written))))
        .nullish()
        .describe("How long the old secret goes on working, such as 1h; by default not at all"),
    }),
    answers: { 200: keyAnswer.extend({ key: z.string() }) },
    permit: ({ caller, params }) => assertAllowed(caller, "PUT", governingPath("apiKeys", params)),
    async handle({ issuer, caller, params, body }) {
      const { key, secret } = await rotateApiKey(issuer, caller, params, body.overlap ?? 0);
      return json(200, { ...present(key), key: secret });
    },
  }),
  keys.delete("Revoke an API key and every token obtained with it", revokeApiKey),
];
