import { authenticate } from "../issuer/authenticate.js";
import { judge } from "../issuer/authorize.js";
import { readCredentials } from "../issuer/credentials.js";
import { identityOf } from "../issuer/identity.js";
import type { Issuer } from "../issuer/issuer.js";
import { apiTokenFor } from "../issuer/mint.js";
import { refusalOf } from "../issuer/token-checks.js";
import type { Checker } from "./checker.js";

export function localChecker(issuer: Issuer): Checker {
  return async (headers, origin, request) => {
    const caller = await authenticate(issuer, readCredentials(headers), origin);
    const { allowed, reason } = await judge(issuer, caller, request);
    if (!allowed) throw refusalOf(caller.grant, "denied", reason);
    return { principal: identityOf(caller), apiToken: await apiTokenFor(issuer, caller) };
  };
}
