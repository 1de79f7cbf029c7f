// The check that a remote guard asks for.

import * as z from "zod";
import { isTrustedProxy, parseAddress } from "../../access/address.js";
import { parseAudience, parseOrganizations } from "../../access/audience.js";
import { type AccessRequest, decide } from "../../access/rules/decide.js";
import { NEVER } from "../../access/time.js";
import { principalSchema } from "../../contract/principal.js";
import { json } from "../../contract/reply.js";
import type { Caller } from "../../issuer/authentication/caller.js";
import { principalOf } from "../../issuer/authentication/principal.js";
import { defaultPolicy, spendUse } from "../../issuer/authorization/authorize.js";
import type { Issuer } from "../../issuer/issuer.js";
import { invalid } from "../../support/errors.js";
import { fields, validate, via } from "../../support/schema.js";
import type { Route } from "../route.js";
import { requestFields } from "./decisions.js";

const guardBody = fields({
  ...requestFields,
  /** Asks only who is calling, with no method or path, and spends no use. */
  identify: z.boolean().nullish(),
  method: requestFields.method.optional(),
  path: requestFields.path.optional(),
  address: z.string().optional(),
  audience: z.string().transform(via(parseAudience)).nullish(),
  requireAudience: z.boolean().nullish(),
  organizations: z.array(z.string()).transform(via(parseOrganizations)).nullish(),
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

/**
 * Instances apply a revocation within half of the lag, which leaves the other half to a guard's cache.
 * An end that is known in advance gets no such slack.
 */
function recheckMs({ settings, clock }: Issuer, { grant, secretEndsAt = NEVER }: Caller): number {
  const leftMs = Math.min(grant.expiresAt, secretEndsAt) * 1000 - clock.now();
  return Math.max(0, Math.floor(Math.min((settings.revocationLag * 1000) / 2, leftMs)));
}

function cacheMs(issuer: Issuer, caller: Caller): number {
  return caller.via === "token" && caller.grant.usageLimit === undefined ? recheckMs(issuer, caller) : 0;
}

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
        recheckMs: z.int(),
        trusted: z.boolean(),
        paths: pathsSchema,
      }),
    },
    async run(call) {
      const { issuer, origin } = call;
      const body = validate(guardBody, await call.json());
      const request = requestOf(body);
      const claimed = parseAddress(body.address);
      // The service's own address must never pass for its client's, so an untrusted claim leaves it unknown.
      const credible =
        claimed?.text === origin.address?.text ||
        isTrustedProxy(origin.address, issuer.settings.trustedProxies);
      call.origin = { peer: origin.address ?? origin.peer, address: credible ? claimed : undefined };
      const caller = await call.authenticate(call.credentials(), {
        audience: body.audience ?? undefined,
        requireAudience: body.requireAudience ?? undefined,
        organizations: body.organizations ?? undefined,
      });
      const paths = defaultPolicy(issuer);
      const decision = request ? decide(caller.grant.rule, request, paths) : AUTHENTICATED;
      if (!decision.allowed) call.refused({ code: "denied", message: decision.reason });
      else if (request && body.spend !== false) await spendUse(issuer, caller.grant);
      const reply = json(200, {
        ...decision,
        principal: principalOf(caller),
        cacheMs: cacheMs(issuer, caller),
        recheckMs: recheckMs(issuer, caller),
        trusted: credible,
        paths,
      });
      return decision.allowed ? call.succeeded(caller, reply) : reply;
    },
  },
];
