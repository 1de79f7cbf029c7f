// Questions about a credential: who is it, and may it make this request?

import * as z from "zod";
import { parseAudience } from "../../access/audience.js";
import { violationOf } from "../../access/bindings/enforce.js";
import { bindingSchemas, bindingsToJson } from "../../access/bindings/json.js";
import { parentIdOf } from "../../access/grant.js";
import { decide } from "../../access/rules/decide.js";
import { accessRuleSchema } from "../../access/schemas.js";
import { timeSchema } from "../../contract/record-schemas.js";
import { json } from "../../contract/reply.js";
import { principalOf } from "../../issuer/authentication/principal.js";
import { bindingsInForce } from "../../issuer/authentication/token-checks.js";
import { defaultPolicy, spendUse, usesLeft } from "../../issuer/authorization/authorize.js";
import { fields, via } from "../../support/schema.js";
import { guarded, type Route } from "../route.js";

export const requestFields = {
  method: z.string(),
  path: z.string(),
  sla: z
    .string()
    .nullish()
    .transform((sla) => sla ?? undefined),
};

export const decisionRoutes: readonly Route[] = [
  guarded({
    method: "GET",
    path: "/whoami",
    summary: "Describe the caller",
    manages: false,
    permit: "self",
    answers: {
      200: z.strictObject({
        subject: z.string(),
        accessRule: accessRuleSchema,
        id: z.string().optional(),
        expiresAtTime: timeSchema.optional(),
        usageLeft: z.int().optional(),
        label: z.string().optional(),
        parentId: z.string().optional(),
        ...bindingSchemas("whoami"),
      }),
    },
    async handle({ issuer, caller }) {
      const { grant } = caller;
      const { subject, accessRule, tokenId, expiresAtTime } = principalOf(caller);
      return json(200, {
        subject,
        accessRule,
        id: tokenId,
        expiresAtTime,
        usageLeft: await usesLeft(issuer, grant),
        label: grant.label,
        parentId: parentIdOf(grant),
        ...bindingsToJson(bindingsInForce(issuer, grant), "whoami"),
      });
    },
  }),
  guarded({
    method: "POST",
    path: "/authorize",
    summary: "Ask whether the caller may make a request",
    manages: false,
    permit: "self",
    body: fields({ ...requestFields, audience: z.string().transform(via(parseAudience)).nullish() }),
    answers: { 200: z.strictObject({ allowed: z.boolean(), subject: z.string(), reason: z.string() }) },
    async handle({ issuer, call, caller, body }) {
      // Services ask here too, so a question that names no audience is an unnamed check.
      const elsewhere = violationOf(caller.grant.bindings, "atService", {
        audience: body.audience ?? undefined,
      });
      const { allowed, reason } = elsewhere
        ? { allowed: false, reason: elsewhere.message }
        : decide(caller.grant.rule, body, defaultPolicy(issuer));
      if (allowed) await spendUse(issuer, caller.grant);
      else call.refused(elsewhere ?? { code: "denied", message: reason });
      return json(200, { allowed, subject: caller.grant.subject, reason });
    },
  }),
];
