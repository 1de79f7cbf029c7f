// The last step of a login by identity token, for a workload and for a person alike.

import type { Address } from "../../../access/address.js";
import type { Grant } from "../../../access/grant.js";
import type { Issuer } from "../../issuer.js";
import type { Caller } from "../caller.js";
import { assertLoginAddress, refusalOf, withKey } from "../token-checks.js";

interface Arrival {
  readonly apiKey: string | undefined;
  readonly address: Address | undefined;
  readonly externalSubject: string | undefined;
}

/**
 * Fetching a provider's keys can take seconds, in which the user, workload or API key may be revoked. So those are
 * checked here, after it.
 */
export async function callerWithIdentity(
  issuer: Issuer,
  own: Grant,
  { apiKey, address, externalSubject }: Arrival,
): Promise<Caller> {
  assertLoginAddress(own, address);
  if (await issuer.revocations.isRevoked(own))
    throw refusalOf(own, "bad_credentials", `the tokens of ${own.subject} were revoked during this login`);
  const key = apiKey === undefined ? undefined : await issuer.keys.check(apiKey, address);
  return {
    via: "identity",
    grant: key ? await withKey(issuer, own, key) : own,
    token: undefined,
    hasKey: key !== undefined,
    apiToken: undefined,
    address,
    externalSubject,
  };
}
