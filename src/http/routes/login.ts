// Getting a token, renewing it, and giving it up.

import * as z from "zod";
import { bindingRequestSchemas } from "../../access/bindings/json.js";
import { accessRuleSchema, readEntries, writtenEntriesSchema } from "../../access/schemas.js";
import { KEY_PREFIX } from "../../contract/credentials.js";
import { restrictionsAnswer, timeSchema } from "../../contract/record-schemas.js";
import { empty, json } from "../../contract/reply.js";
import { requireTokens } from "../../issuer/issuer.js";
import { type LoginRequest, login } from "../../issuer/tokens/login.js";
import { refresh } from "../../issuer/tokens/pairs.js";
import { logout } from "../../issuer/tokens/revoke.js";
import { fields, plainText, validate } from "../../support/schema.js";
import { guarded, type Route, readQuery } from "../route.js";
import { named } from "../schema-names.js";
import { expiryFields, tokenSchema, usageLimitSchema } from "../schemas.js";

const LONGEST_LABEL = 64;

const labelSchema = plainText(2 * LONGEST_LABEL)
  .trim()
  .min(1, "is empty")
  .refine((label) => [...label].length <= LONGEST_LABEL, `is longer than ${LONGEST_LABEL} characters`)
  .refine((label) => !label.includes(KEY_PREFIX), "holds an API key, and labels go to the audit log");

export const loginBody = fields({
  ...expiryFields,
  limitAllow: writtenEntriesSchema
    .nullish()
    .describe("Replaces the caller's allow list, and must lie within it"),
  extraDeny: writtenEntriesSchema.nullish().describe("Is appended to the caller's deny list"),
  ...bindingRequestSchemas(),
  usageLimit: usageLimitSchema.nullish().describe("How many allowed requests the token is good for"),
  label: labelSchema
    .nullish()
    .describe("Such as a job's name; children inherit it unless they give their own"),
  refresh: z.boolean().nullish().describe("Also give a refresh token; needs a password"),
});

export async function readLoginRequest(body: z.output<typeof loginBody>): Promise<LoginRequest> {
  const { limitAllow, extraDeny } = body;
  return {
    ...body,
    limitAllow: limitAllow && (await readEntries("limitAllow", limitAllow, "allow")),
    extraDeny: extraDeny && (await readEntries("extraDeny", extraDeny, "deny")),
  };
}

export const loginAnswer = named(
  "IssuedToken",
  z.strictObject({
    token: z.string(),
    accessRule: accessRuleSchema,
    expiresAtTime: timeSchema,
    usageLimit: z.int().optional(),
    refreshToken: z.string().optional(),
    refreshExpiresAtTime: timeSchema.optional(),
    ...restrictionsAnswer,
  }),
);

const refreshBody = fields({ refreshToken: tokenSchema });

const issuing = guarded({
  method: "POST",
  path: "/login",
  summary: "Get a token with the caller's rights or fewer",
  manages: false,
  permit: "self",
  narrows: true,
  body: z.compile(loginBody),
  answers: { 200: loginAnswer },
  handle: async ({ issuer, caller, body }) =>
    json(200, await login(issuer, caller, await readLoginRequest(body))),
});

export const loginRoutes: readonly Route[] = [
  {
    ...issuing,
    run(call) {
      // Said before any password is tried: with tokens off, this route does not exist.
      requireTokens(call.issuer);
      return issuing.run(call);
    },
  },
  {
    method: "POST",
    path: "/refresh",
    summary: "Spend a refresh token for a new pair",
    manages: false,
    credentials: "optional",
    body: refreshBody,
    answers: { 200: loginAnswer },
    async run(call) {
      readQuery(call, undefined);
      const { refreshToken } = validate(refreshBody, await call.json());
      const apiKey = call.incoming.header("x-api-key");
      return json(200, await refresh(call.issuer, { refreshToken, apiKey, address: call.origin.address }));
    },
  },
  guarded({
    method: "POST",
    path: "/logout",
    summary: "Revoke the presented token and its descendants",
    manages: false,
    permit: "self",
    // Refuses {"token"}, whose sender means another token than the one that this would end.
    body: fields({}),
    answers: { 204: null },
    async handle({ issuer, caller }) {
      await logout(issuer, caller);
      return empty(204);
    },
  }),
];
