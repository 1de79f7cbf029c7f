// The check that a remote guard asks for.

import * as z from "zod";
import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { principalSchema } from "../../contract/principal.js";
import { json } from "../../contract/reply.js";
import { principalOf } from "../../issuer/authentication/principal.js";
import { defaultPolicy, spendUse } from "../../issuer/authorization/authorize.js";
import { invalid } from "../../support/errors.js";
import { fields, validate } from "../../support/schema.js";
import {
  batchSizeOf,
  checkpointFields,
  checkpointOf,
  claimedOrigin,
  validityFields,
  validityOf,
} from "../guard-terms.js";
import type { Route } from "../route.js";
import { requestFields } from "./decisions.js";

const guardBody = fields({
  ...requestFields,
  /** Asks only who is calling, with no method or path, and spends no use. */
  identify: z.boolean().nullish(),
  method: requestFields.method.optional(),
  path: requestFields.path.optional(),
  address: z.string().optional(),
  ...checkpointFields,
  /** False when another guard has spent a use on this request. The answer then tells no more than /whoami does. */
  spend: z.boolean().nullish(),
});

const AUTHENTICATED = { allowed: true, reason: "the credentials are good, and no request was named" };

function requestOf({ identify, method, path, sla }: z.output<typeof guardBody>): AccessRequest | undefined {
  if (!identify && method !== undefined && path !== undefined) return { method, path, sla };
  if (identify && method === undefined && path === undefined) return undefined;
  throw invalid("give either method and path, or identify");
}

/** What a guard needs, beside the rule, to decide as this route does. */
const pathsSchema = z.strictObject({
  ambiguousPaths: z.enum(["refuse", "every-reading"]),
  extraMethods: z.record(z.string(), z.enum(["read", "write", "delete"])),
});

export const guardRoutes: readonly Route[] = [
  {
    method: "POST",
    path: "/guard",
    summary: "Judge a client's request for a service that relays its credentials",
    manages: false,
    credentials: "required",
    body: guardBody,
    answers: {
      200: z.strictObject({
        allowed: z.boolean(),
        reason: z.string(),
        principal: principalSchema,
        cacheMs: z.int(),
        ...validityFields,
        batchSize: z.int(),
        trusted: z.boolean(),
        paths: pathsSchema,
      }),
    },
    async run(call) {
      const { issuer } = call;
      const body = validate(guardBody, await call.json());
      const request = requestOf(body);
      const origin = claimedOrigin(issuer, call.origin, body.address);
      call.origin = origin;
      const caller = await call.authenticate(call.credentials(), checkpointOf(body));
      const paths = defaultPolicy(issuer);
      const decision = request ? decide(caller.grant.rule, request, paths) : AUTHENTICATED;
      if (!decision.allowed) call.refused({ code: "denied", message: decision.reason });
      else if (request && body.spend !== false) await spendUse(issuer, caller.grant);
      const validity = validityOf(issuer, caller);
      const isCacheable = caller.via === "token" && caller.grant.usageLimit === undefined;
      const reply = json(200, {
        allowed: decision.allowed,
        reason: decision.reason,
        principal: principalOf(caller),
        cacheMs: isCacheable ? validity.recheckMs : 0,
        ...validity,
        batchSize: batchSizeOf(issuer),
        trusted: origin.isBelieved,
        paths,
      });
      return decision.allowed ? call.succeeded(caller, reply) : reply;
    },
  },
];
