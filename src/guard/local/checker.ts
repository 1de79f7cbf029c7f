import type { Checkpoint } from "../../access/audience.js";
import { decide } from "../../access/rules/decide.js";
import { readCredentials } from "../../contract/credentials.js";
import { authenticate } from "../../issuer/authentication/authenticate.js";
import { principalOf } from "../../issuer/authentication/principal.js";
import { refusalOf } from "../../issuer/authentication/token-checks.js";
import { defaultPolicy, spendUse } from "../../issuer/authorization/authorize.js";
import type { Issuer } from "../../issuer/issuer.js";
import { apiTokenFor } from "../../issuer/tokens/mint.js";
import type { Checker } from "../checker.js";
import { hasSpent, noteSpent } from "../visit.js";

export function localChecker(issuer: Issuer, checkpoint: Checkpoint): Checker {
  const policy = defaultPolicy(issuer);

  return async (headers, origin, request, visit) => {
    const caller = await authenticate(issuer, readCredentials(headers), origin, checkpoint);
    const { grant } = caller;
    if (request) {
      const { allowed, reason } = decide(grant.rule, request, policy);
      if (!allowed) throw refusalOf(grant, "denied", reason);
      if (grant.usageLimit !== undefined && !hasSpent(visit, headers)) {
        await spendUse(issuer, grant);
        noteSpent(visit, headers);
      }
    }
    const apiToken = await apiTokenFor(issuer, caller);
    return { principal: principalOf(caller), apiToken, terms: { rule: grant.rule, policy } };
  };
}
