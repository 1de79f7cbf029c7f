// Arrowhead 5's authorizationToken service: what consumers and providers do for themselves.

import * as z from "zod";
import { splitSubject } from "../../access/names.js";
import { formatInstant } from "../../access/time.js";
import { timeSchema } from "../../contract/record-schemas.js";
import { empty, json, text } from "../../contract/reply.js";
import { assertMayDelegate, generateForSelf } from "../../issuer/arrowhead/generate.js";
import { addProviderKeys, removeProviderKeys } from "../../issuer/arrowhead/provider-keys.js";
import { verifyServiceToken } from "../../issuer/arrowhead/records.js";
import { signingKeyOf } from "../../issuer/arrowhead/signing-key.js";
import { TARGET_TYPES, TOKEN_TYPES } from "../../issuer/arrowhead/vocabulary.js";
import type { Caller } from "../../issuer/authentication/caller.js";
import { assertAllowed } from "../../issuer/authorization/authorize.js";
import { fields } from "../../support/schema.js";
import { guarded, type Permit, type Route } from "../route.js";
import { arrowheadErrors as errors } from "./errors.js";
import { ownKeySchema, selfRequestSchema } from "./schemas.js";

const BASE = "/consumerauthorization/authorization-token";

const verifyAnswer = z.union([
  z.strictObject({ verified: z.literal(false) }),
  z.strictObject({
    verified: z.literal(true),
    consumerCloud: z.string(),
    consumer: z.string(),
    targetType: z.enum(TARGET_TYPES),
    target: z.string(),
    scope: z.string().optional(),
  }),
]);

function anyCaller(): void {}

function ownServices({ caller }: Permit<unknown, unknown>): void {
  assertAllowed(caller, "POST", `/services/${caller.grant.subject}`);
}

function nameOf({ grant }: Caller): string {
  return splitSubject(grant.subject).name;
}

export const serviceSelfRoutes: readonly Route[] = [
  guarded({
    method: "POST",
    path: `${BASE}/generate`,
    summary: "Generate a service token with the caller as consumer",
    manages: false,
    errors,
    body: selfRequestSchema,
    answers: {
      201: z.strictObject({
        tokenType: z.enum(TOKEN_TYPES),
        targetType: z.enum(TARGET_TYPES),
        token: z.string(),
        usageLimit: z.int().optional(),
        expiresAt: timeSchema,
      }),
    },
    permit: ({ caller }) => assertMayDelegate(caller),
    async handle({ issuer, caller, body }) {
      const { row, token } = await generateForSelf(issuer, caller, body);
      const { tokenType, targetType, usageLimit, expiresAt } = row;
      return json(201, {
        tokenType,
        targetType,
        token,
        usageLimit: usageLimit ?? undefined,
        expiresAt: formatInstant(expiresAt),
      });
    },
  }),
  guarded({
    method: "GET",
    // An encrypted token is standard base64, which has slashes.
    path: `${BASE}/verify/:token{.+}`,
    summary: "Verify a service token as its provider, spending one use",
    manages: false,
    errors,
    params: fields({ token: z.string().trim() }),
    answers: { 200: verifyAnswer },
    permit: anyCaller,
    async handle({ issuer, caller, params, call }) {
      const row = await verifyServiceToken(issuer, caller, params.token);
      if (!row) {
        call.refused({
          code: "invalid_token",
          message: "the service token is unknown, dead, or another provider's",
        });
        return json(200, { verified: false });
      }
      const { consumerCloud, consumer, targetType, target, scope } = row;
      return json(200, {
        verified: true,
        consumerCloud,
        consumer,
        targetType,
        target,
        scope: scope ?? undefined,
      });
    },
  }),
  guarded({
    method: "GET",
    path: `${BASE}/public-key`,
    summary: "The key that verifies service JWTs, as base64 SPKI",
    manages: false,
    errors,
    answers: { 200: "text" },
    permit: anyCaller,
    handle: async ({ issuer }) => text(200, (await signingKeyOf(issuer)).spki),
  }),
  guarded({
    method: "POST",
    path: `${BASE}/encryption-key`,
    summary: "Set the caller's own provider key; the answer is the IV, if there is one",
    manages: true,
    lasting: true,
    errors,
    body: ownKeySchema,
    answers: { 201: "text" },
    permit: ownServices,
    async handle({ issuer, caller, body }) {
      const [key] = await addProviderKeys(issuer, caller, [{ ...body, systemName: nameOf(caller) }]);
      return text(201, key?.iv ?? "");
    },
  }),
  guarded({
    method: "DELETE",
    path: `${BASE}/encryption-key`,
    summary: "Remove the caller's own provider key",
    manages: true,
    lasting: true,
    errors,
    answers: { 200: null, 204: null },
    permit: ownServices,
    handle: async ({ issuer, caller }) =>
      empty((await removeProviderKeys(issuer, caller, [nameOf(caller)])) ? 200 : 204),
  }),
];
