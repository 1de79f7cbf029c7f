import { type Narrowing, narrow } from "../../access/narrow.js";
import { field } from "../../support/sentence.js";
import type { Caller } from "../authentication/caller.js";
import { refusalOf, underChildPolicy } from "../authentication/token-checks.js";
import { organizationOf } from "../authorization/authorize.js";
import { storeForTokens } from "../authorization/quotas.js";
import { type Issuer, requireStore, timingOf } from "../issuer.js";
import { announce, answerWith, type LoginAnswer, mint } from "./mint.js";
import { createPair } from "./pairs.js";
import { fitForSigning, isForSignedAudience } from "./signed.js";

export interface LoginRequest extends Omit<Narrowing, "address"> {
  readonly refresh?: boolean | null | undefined;
}

export async function login(issuer: Issuer, caller: Caller, request: LoginRequest): Promise<LoginAnswer> {
  const wish: Narrowing = request.bindToIp ? { ...request, address: caller.address } : request;
  if (request.refresh) return createPair(issuer, caller, wish);

  const grant = underChildPolicy(
    issuer,
    await narrow(caller.grant, wish, timingOf(issuer, issuer.settings.defaultLifetime)),
  );
  if (request.manage && grant.bindings.manage === false) {
    throw refusalOf(
      caller.grant,
      "too_wide",
      "manage: cannot be true for a child, since childrenMayManage is false",
    );
  }
  const minted = isForSignedAudience(issuer, grant)
    ? await mint(issuer, await fitForSigning(issuer, grant, caller.grant), "signed")
    : await mint(issuer, grant, "access");
  if (grant.usageLimit !== undefined) {
    requireStore(issuer, field("usageLimit"));
    issuer.limits.storedTokens.take(caller.grant);
    const organization = organizationOf(caller);
    const { counters } = storeForTokens(issuer, organization);
    await counters.create({
      id: minted.token.id,
      organization,
      usesLeft: grant.usageLimit,
      expiresAt: grant.expiresAt,
    });
  }
  announce(issuer, minted, caller.address, { externalSubject: caller.externalSubject });
  return answerWith(minted);
}
