import type { AccessRequest } from "../access/rules/decide.js";
import type { PathPolicy } from "../access/rules/policy.js";
import type { Rule } from "../access/rules/rule.js";
import type { CredentialHeaders, Origin } from "../contract/credentials.js";
import type { Principal } from "./types.js";
import type { CheckedVisit } from "./visit.js";

/** All that `decide` needs to judge a caller's requests. */
export interface Terms {
  readonly rule: Rule;
  readonly policy: PathPolicy;
}

/** The verdict on a request that may go on. */
export interface Allowed {
  /** It may be cached and shared between requests, so a handler must be given a copy. */
  readonly principal: Principal;
  /** To be sent back in X-Api-Token. */
  readonly apiToken: string | undefined;
  /** Undefined if a newer Taper has entries or settings that this guard cannot read. */
  readonly terms: Terms | undefined;
}

/**
 * Authenticates and decides. It rejects unless the request is allowed.
 * With no `request` it only authenticates, and spends no use.
 */
export type Checker = (
  headers: CredentialHeaders,
  origin: Origin,
  request: AccessRequest | undefined,
  visit: CheckedVisit,
) => Promise<Allowed>;
